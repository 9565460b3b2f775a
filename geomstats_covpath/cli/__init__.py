"""The ``covpath`` command."""

import logging
from collections.abc import Sequence

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``covpath`` with these arguments, and return its exit status."""
    # geomstats turns on every library's INFO messages, some of which come on import.
    logging.getLogger().setLevel(logging.WARNING)
    from geomstats_covpath.cli.commands import execute

    return execute(argv)
