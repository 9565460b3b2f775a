"""The ``covpath`` command."""

from geomstats_covpath.cli.commands import main

__all__ = ["main"]
