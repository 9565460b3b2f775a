"""Settings shared by the tests and by the examples in the docstrings."""

import os
import sys

# Set before NumPy loads: test workers that each start a BLAS pool starve one another.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=20, database=None
)
settings.load_profile("seeded")

# The search for examples imports every module, and these need a backend of their own.
collect_ignore_glob = ["tests/backends/check_*.py", "geomstats_covpath/*/torch_*.py"]


@pytest.fixture(autouse=True)
def leave_nothing_behind(request):
    """Run each example in an empty folder, and close the figures that it opens."""
    is_example = isinstance(request.node, pytest.DoctestItem)
    if is_example:
        folder = request.getfixturevalue("tmp_path")
        request.getfixturevalue("monkeypatch").chdir(folder)
    yield
    if is_example and "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
