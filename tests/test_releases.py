"""What was written for a release, or stored by it, still works. Nothing in tests/releases is ever made again."""

import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
from helpers import ROOT, fwi

import fwi_cli
from fwi_cli.config import parser

FIRST = ROOT / "tests/releases/0.1.0"
# The iterations in each stored run; then those and the last misfit with which that release ended it.
RUNS = {"time": (4, 4, None), "search": (2, 2, None), "frequency": (2, 8, 1.846e-3), "hybrid": (2, 7, 3.510e-5)}
RUNS |= {"field": (2, 6, 4.691e-4)}


@pytest.fixture
def runs(tmp_path):
    return shutil.copytree(FIRST / "runs", tmp_path / "stored")


def test_a_script_prints_what_it_did(runs):
    done = subprocess.run([sys.executable, FIRST / "script.py"], cwd=runs, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found, expected = done.stdout.split(), (FIRST / "script.out").read_text().split()
    assert list(map(float, found[:-1])) == pytest.approx(list(map(float, expected[:-1])), rel=0.01)
    assert found[-1] == "True"


@pytest.mark.parametrize("name", sorted(path.stem for path in (FIRST / "configs").iterdir()))
def test_its_experiment_files_load(name, tmp_path):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    path = shutil.copytree(FIRST / "configs", tmp_path / "configs") / f"{name}.toml"
    config = parser.checked(parser.document_of(path.read_text("utf-8")))
    if config.files_from:  # the user fetches its files
        with pytest.raises(fwi_cli.InputError, match="does not exist"):
            fwi_cli.load(path)
    else:
        slow = getattr(config.model.initial.vp, "kind", "") in ("search", "velocity_analysis")
        assert fwi_cli.load(path, ["model.initial.vp=2400"] * slow).title == config.title


@pytest.mark.parametrize("name", RUNS)
def test_its_runs_open_and_go_on_where_they_stopped(runs, name):
    stored, ended, misfit = RUNS[name]
    before = fwi_cli.open_result(runs / name)
    with h5py.File(runs / name / "inversion.h5") as file:
        np.testing.assert_array_equal(before.final["vp"], file["final/vp"])
    printed = fwi("invert", f"{name}.toml", "--out", name, cwd=runs).stdout
    assert f"{'Resuming' if misfit else 'Already finished'} after iteration {stored}\n" in printed
    assert not any(word in printed for word in ("Modelling", "Making", "Moved"))
    after = fwi_cli.open_result(runs / name)
    assert (after.finished, after.history["iteration"][-1]) == (True, ended)
    np.testing.assert_array_equal(after.history["misfit"][: len(before.history["misfit"])], before.history["misfit"])
    assert after.history["misfit"][-1] == pytest.approx(misfit or before.history["misfit"][-1], rel=0.05)
    assert "Already finished" in fwi("invert", f"{name}.toml", "--out", name, cwd=runs).stdout


def test_a_changed_experiment_is_still_refused(runs):
    done = fwi("invert", "frequency.toml", "--out", "frequency", "--set", "inversion.tikhonov=1", cwd=runs, status=2)
    assert "different experiment" in done.stderr
