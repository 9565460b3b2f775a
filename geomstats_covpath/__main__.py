"""Run the command line as ``python -m geomstats_covpath``."""

import sys

from geomstats_covpath.cli import main

if __name__ == "__main__":
    sys.exit(main())
