"""Limits, locks and file systems that differ from a laptop's; and mistakes that must be quick to hear of."""

import errno
import os
import socket
import subprocess
import sys
import threading

import psutil
import pytest
from helpers import IN_TIME, fwi, plan_of, sets

import fwi_cli
from fwi_cli.compute import limits
from fwi_cli.io import atomic, locks
from fwi_cli.planning import cost


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/slurm/job/step",
            {"slurm/job/memory.max": "2000000000", "slurm/job/step/memory.max": "max", "slurm/cpu.max": "50000 100000"},
        ),
        (
            "5:memory:/slurm/job\n3:cpu,cpuacct:/slurm/job",
            {
                "memory/slurm/memory.limit_in_bytes": "2000000000",
                "cpu,cpuacct/slurm/job/cpu.cfs_quota_us": "100000",
                "cpu,cpuacct/slurm/job/cpu.cfs_period_us": "100000",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_nested_cgroups_bound_memory_and_cores(tmp_path, monkeypatch, small, membership, files):
    for name, text in (files | {"own": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(limits, "MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(limits, "CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    plan = plan_of(small, workers=None)
    assert (plan.experiment.budget.bytes, plan.plan.workers.count) == (1.6e9, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_a_limit_on_addresses_bounds_the_budget(small):
    import resource

    def limited():
        resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)

    settings = sets("grid.shape=[1800, 1800]", "model={true={vp=2000}}")
    assert "The budget is" in fwi("forward", small, *settings, cwd=small.parent, status=2, preexec_fn=limited).stderr


@pytest.fixture
def _no_flock(monkeypatch):
    def refuse(_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(locks, "_lock", refuse)
    monkeypatch.setattr(locks, "BEAT_SECONDS", 0.05)


@pytest.mark.usefixtures("_no_flock")
@pytest.mark.parametrize("owner", ["dead", "reused", "elsewhere", "empty"])
def test_a_stale_lock_does_not_block_resuming(small, tmp_path, owner):
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        pass
    host = socket.gethostname()
    said = {"dead": f"{host} {ended.pid} 1 0", "reused": f"{host} {os.getpid()} 1 0", "elsewhere": "node7 1 1 0"}
    (tmp_path / ".lock").touch()
    (tmp_path / ".owner").write_text(said.get(owner, ""))
    with pytest.warns(fwi_cli.ExperimentWarning, match="no file locks"):
        assert fwi_cli.invert(fwi_cli.load(small, ["inversion.iterations=1"]), tmp_path).finished
    assert not (tmp_path / ".owner").exists()


@pytest.mark.usefixtures("_no_flock")
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("host", [socket.gethostname(), "another"])
def test_a_live_lock_holds_without_flock(tmp_path, monkeypatch, host):
    with locks.locked(tmp_path):
        monkeypatch.setattr(socket, "gethostname", lambda: host)
        with pytest.raises(fwi_cli.InputError, match="another run"), locks.locked(tmp_path):
            pass
        assert (tmp_path / ".owner").read_text().split()[1] == str(psutil.Process().pid)


def test_a_file_that_a_viewer_holds_is_replaced_once_it_lets_go(tmp_path, monkeypatch):
    replace, released = os.replace, threading.Event()

    def as_on_windows(source, target):
        if not released.is_set():
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    atomic.write_text(tmp_path / "a", "old")
    monkeypatch.setattr(os, "replace", as_on_windows)
    with monkeypatch.context() as impatient:
        impatient.setattr(atomic, "WAITS", (0,))
        with pytest.raises(PermissionError, match="close what has it open"):
            atomic.write_text(tmp_path / "a", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
    threading.Timer(0.1, released.set).start()
    atomic.write_text(tmp_path / "a", "new")
    assert (tmp_path / "a").read_text() == "new"


@pytest.mark.parametrize("command", ["check", "forward", "invert"])
@pytest.mark.parametrize("domain", [[], IN_TIME], ids=["frequency", "time"])
def test_milliseconds_typed_for_seconds_are_refused(small, command, domain):
    settings = sets(*domain, "survey.duration=2500", "survey.sources.x.count=2", "survey.receivers.x.count=2")
    assert "survey.duration" in fwi(command, small, *settings, cwd=small.parent, status=2).stderr


def test_the_estimate_counts_the_frequencies_of_synthesised_records(small):
    short, long = (plan_of(small, "model.initial={}", f"survey.duration={duration}") for duration in (1, 10))
    assert cost.seconds_needed(long.experiment, long.plan) > 9 * cost.seconds_needed(short.experiment, short.plan)


def test_planning_many_stages_takes_work_in_proportion(small):
    def calls(count):
        counted, listed = [], ",".join(["{frequencies=[9]}"] * count)
        sys.setprofile(lambda *_: counted.append(0))
        try:
            assert len(plan_of(small, f"inversion.stages=[{listed}]").stages) == count
        finally:
            sys.setprofile(None)
        return len(counted)

    calls(1)
    assert calls(1000) < 10.5 * calls(100)


def test_a_huge_grid_is_refused_before_any_model_is_built(small, monkeypatch):
    monkeypatch.setattr("fwi_cli.experiment.models._build", None)
    with pytest.raises(fwi_cli.InputError, match="9000 × 9000 nodes needs"):
        fwi_cli.load(small, ["grid.shape=[9000, 9000]", "model.true.vp=2000", "numerics.memory='20GB'"])
