"""geomstats picks its backend on import, so each gets a process for check_*.py."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

CHECKS = sorted(Path(__file__).parent.glob("check_*.py"))
needs_torch = pytest.mark.skipif(not find_spec("torch"), reason="needs the torch extra")


@pytest.mark.parametrize(
    "backend", ["numpy", "autograd", pytest.param("pytorch", marks=needs_torch)]
)
def test_checks_pass_under(backend):
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *CHECKS],
        env=os.environ | {"GEOMSTATS_BACKEND": backend},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout[-8000:] + run.stderr[-2000:]
