"""The oldest versions that pyproject.toml allows pass the default tests. Run this under each PyMC generation."""

import os
import shutil
import subprocess
import sys
import tomllib

import pytest

from tests.cases import ROOT

# Its reference value needs SciPy 1.15, which bayescorr itself does not.
NEEDS_NEW_SCIPY = "tests/test_bootstrap.py::test_intervals_match_scipys"


def run(*command, **options):
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-10_000:] + done.stderr[-3000:]
    return done.stdout


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("uv"), reason="needs uv")
def test_the_oldest_versions_pass(tmp_path):
    run("uv", "venv", "--python", sys.executable, tmp_path / "venv")
    python = shutil.which("python", path=tmp_path / "venv" / ("Scripts" if os.name == "nt" else "bin"))
    install = ["uv", "pip", "install", "--python", python]
    run(*install, "--resolution", "lowest-direct", "--requirement", "pyproject.toml")

    # The tools for testing may be new, but must not upgrade anything.
    pins = tmp_path / "pins.txt"
    pins.write_text(run("uv", "pip", "freeze", "--python", python))
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["optional-dependencies"]
    tools = [tool for tool in extras["test"] + extras["dask"] if not tool.startswith("bayescorr")]
    run(*install, "--constraint", pins, *tools)

    environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    options = ["--quiet", "--tb=short", "--disable-warnings", "--deselect", NEEDS_NEW_SCIPY]
    run(python, "-m", "pytest", *options, env=environment)
