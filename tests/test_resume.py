"""Nothing is lost: kills, interrupts, second runs and changed experiments."""

import errno
import os
import resource
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest
from helpers import FWI, ROOT, block_model, fwi, read, sets, write_experiment

import fwi_cli
from fwi_cli.io.results import read_inversion

pytestmark = pytest.mark.xdist_group("resume")
LONG = sets("inversion.iterations=40")
RESULT = "runs/small/inversion.h5"


def start(config):
    command = [*FWI, "invert", config.name, *LONG]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A shell's background jobs inherit an ignored Ctrl-C.
    return subprocess.Popen(
        command, cwd=config.parent, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **pipes
    )


def wait_for_iterations(process, config, count):
    while not (config.parent / RESULT).exists() or len(read(config.parent / RESULT, "history/iteration")) < count:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    config = write_experiment(tmp_path_factory.mktemp("unbroken"))
    fwi("invert", config, *LONG, cwd=config.parent)
    return config.parent / RESULT


def test_fifty_kills_at_random_moments_lose_nothing_and_change_nothing(small, unbroken):
    command = [sys.executable, ROOT / "tests/killing.py", "50", "invert", small, *LONG]
    done = subprocess.run(command, cwd=small.parent, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) > 0
    fwi("invert", small, *LONG, cwd=small.parent)
    for name in ("final/vp", "iterates/vp", "history/misfit", "history/iteration", "history/evaluations"):
        np.testing.assert_array_equal(read(small.parent / RESULT, name), read(unbroken, name))
    assert not (small.parent / "runs/small/resume").exists()


@pytest.mark.parametrize("signal_number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_exits_130_and_the_logs_can_be_read(small, signal_number):
    with start(small) as process:
        wait_for_iterations(process, small, 3)
        process.send_signal(signal_number)
        _, errors = process.communicate()
    assert (process.returncode, errors[:11]) == (130, "Interrupted")
    assert "Unfinished: this is iteration" in fwi("logs", small, *LONG, cwd=small.parent).stdout


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="it limits a running process")
@pytest.mark.parametrize("size", [1_000, 60_000], ids=["in the optimiser's state", "in the result"])
def test_a_write_that_fails_halfway_keeps_the_last_iteration(small, unbroken, size):
    with start(small) as process:
        wait_for_iterations(process, small, 4)
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (size, size))
        _, errors = process.communicate()
    assert (process.returncode, errors.count("\n")) == (1, 2), errors
    assert "runs/small" in errors
    assert len(read_inversion(small.parent / RESULT).history) >= 4
    fwi("invert", small, *LONG, cwd=small.parent)
    np.testing.assert_array_equal(read(small.parent / RESULT, "final/vp"), read(unbroken, "final/vp"))


def test_a_full_disk_is_named_and_leaves_no_litter(small, monkeypatch):
    def full(_):
        if (small.parent / "out/inversion.h5").exists():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left on device: .*out"):
        fwi_cli.invert(fwi_cli.load(small), small.parent / "out")
    assert len(read_inversion(small.parent / "out/inversion.h5").history) == 1
    assert not list(small.parent.rglob("*.partial"))


def test_a_folder_that_cannot_be_written_is_named(small):
    assert (
        "cannot write to vp.npy/out" in fwi("invert", small, "--out", "vp.npy/out", cwd=small.parent, status=2).stderr
    )


def test_a_second_run_is_refused_and_readers_do_not_stop_the_writer(small, unbroken):
    with start(small) as process:
        wait_for_iterations(process, small, 2)
        process.send_signal(signal.SIGSTOP)
        try:
            assert "another run is writing" in fwi("invert", small, *LONG, cwd=small.parent, status=2).stderr
            fwi("logs", small, *LONG, cwd=small.parent)
            reader = h5py.File(small.parent / RESULT)
        finally:
            process.send_signal(signal.SIGCONT)
        process.communicate()
        reader.close()
    assert process.returncode == 0
    np.testing.assert_array_equal(read(small.parent / RESULT, "final/vp"), read(unbroken, "final/vp"))


def test_a_changed_experiment_never_resumes_or_overwrites(small):
    folder, result = small.parent, small.parent / RESULT
    fwi("invert", small, cwd=folder)
    before = result.read_bytes()
    assert "Already finished" in fwi("invert", small, *sets("title=Another title"), cwd=folder).stdout
    assert "survey.sources.z changed" in fwi("invert", small, *sets("survey.sources.z=30"), cwd=folder, status=2).stderr
    np.save(folder / "vp.npy", block_model() + np.eye(45, 80))
    assert "different experiment" in fwi("invert", small, cwd=folder, status=2).stderr
    assert result.read_bytes() == before

    data = (folder / "runs/small/data.h5").read_bytes()
    assert "Moved an earlier, different data.h5" in fwi("forward", small, cwd=folder).stdout
    assert (folder / "runs/small/older/1/data.h5").read_bytes() == data
    fwi("invert", small, "--restart", cwd=folder)
    assert (folder / "runs/small/older/2/inversion.h5").read_bytes() == before != result.read_bytes()


def test_a_cut_off_result_is_reported_and_left_alone(small, unbroken):
    (small.parent / RESULT).parent.mkdir(parents=True)
    (small.parent / RESULT).write_bytes(unbroken.read_bytes()[:5000])
    assert "damaged or cut off" in fwi("invert", small, cwd=small.parent, status=2).stderr
    assert (small.parent / RESULT).stat().st_size == 5000
