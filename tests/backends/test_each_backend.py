"""geomstats picks its backend on import, so the check_*.py files get a process each."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

CHECKS = ["conformance", "derivatives", "learners", "regression"]
needs_torch = pytest.mark.skipif(not find_spec("torch"), reason="needs the torch extra")


@pytest.mark.parametrize(
    "backend", ["numpy", "autograd", pytest.param("pytorch", marks=needs_torch)]
)
@pytest.mark.parametrize("check", CHECKS)
def test_checks_pass_under(backend, check):
    file = Path(__file__).with_name(f"check_{check}.py")
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", file],
        env=os.environ | {"GEOMSTATS_BACKEND": backend},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout[-8000:] + run.stderr[-2000:]
