"""The program with the oldest version of each library that it says it works with."""

import os
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from helpers import ROOT

from fwi_cli.io.results import read_inversion


@pytest.mark.skipif(
    not os.environ.get("FWI_TEST_OLDEST"), reason="installs packages; set FWI_TEST_OLDEST=1, as .ci/run does"
)
@pytest.mark.skipif(sys.version_info >= (3, 13), reason="the oldest libraries have no wheels for this Python")
def test_the_oldest_libraries_invert_without_a_warning(tmp_path):
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    python = tmp_path / "venv/bin/python"
    subprocess.run(
        [python, "-m", "pip", "install", "--quiet", *(each.replace(">=", "==") for each in needed)], check=True
    )

    def fwi(*arguments):
        environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
        command = [python, "-m", "fwi_cli", *arguments]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    mistaken = fwi("invert")
    assert mistaken.returncode == 2
    assert "Traceback" not in mistaken.stderr
    stored = ROOT / "tests/formats/v1"
    run = fwi("invert", stored / "experiment.toml", "--out", "run", "--quiet")
    assert (run.returncode, run.stderr) == (0, "")
    result, expected = (read_inversion(folder / "inversion.h5") for folder in (tmp_path / "run", stored))
    np.testing.assert_allclose(result.final["vp"], expected.final["vp"], rtol=0.02)
    coarse = fwi("invert", stored / "experiment.toml", "--out", "coarse", "--set", "numerics.coarsen=true", "--quiet")
    assert (coarse.returncode, coarse.stderr) == (0, "")
