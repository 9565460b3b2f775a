"""The conditions under which an analysis runs, and its progress bar."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from threadpoolctl import threadpool_limits
from tqdm import tqdm


@contextlib.contextmanager
def working(n_steps: int, progress: bool) -> Iterator[Callable[[str], None]]:
    """Yield a function to call with the name of each step, as it starts."""
    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    with (
        # One BLAS thread: the same sums, and so the same results, on every machine.
        threadpool_limits(1, "blas"),
        tqdm(
            total=n_steps,
            bar_format="{bar:20} {n}/{total} [{elapsed}] {desc}",
            disable=not (progress and watched),
            leave=False,
        ) as bar,
    ):

        def begin(step: str) -> None:
            bar.update()
            bar.set_description_str(step)

        yield begin
