import os

# Set before NumPy loads: test workers that each start a BLAS pool starve one another.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

from hypothesis import settings  # noqa: E402

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=20, database=None
)
settings.load_profile("seeded")
