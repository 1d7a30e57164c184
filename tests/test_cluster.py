"""Runs on a Dask cluster give the threads' results, to the last bit."""

import collections
import contextlib
import os
import socket
import subprocess
import time

import llvmlite.binding
import numpy as np
import pytest
from clusters import LocalCluster
from helpers import DENSITY, ELASTIC, FWI, IN_TIME, RUGGED, Planned, fwi, read, relative_error, sets
from test_gradient import CASES
from test_resume import wait_for_iterations

import fwi_cli
from fwi_cli.compute import cluster as cluster_module
from fwi_cli.compute import simd
from fwi_cli.compute.cluster import Cluster
from fwi_cli.compute.workers import Workers
from fwi_cli.inversion.loop import State, advance

pytestmark = pytest.mark.xdist_group("cluster")
SOLVERS = {
    "attenuation, ground, fibre": [
        *ELASTIC,
        *RUGGED,
        "model.true.q=30",
        "survey.wavelet.frequency=5",
        "survey={sources={x=[100, 600], depth=0}, receivers={x={start=50, stop=700, step=25}, depth=0}, gauge=20}",
        'survey.components=["strain", "p"]',
        "inversion.stages=[{lowpass=5}]",
    ],
    "frequency, Newton": [*DENSITY, "inversion.optimizer=newton", "inversion.inner_iterations=2"],
    "frequency, shortcuts": ["inversion.iterations=9"],
    "time, windows": [*IN_TIME, "survey.receivers={offset=[-30, 28], z=350}", "numerics.aperture=80"],
    "time, 40 shots": [*IN_TIME, "survey.sources.x.count=40", "inversion.optimizer=nlcg"],
    "time, Gauss-Newton": [*CASES["time, source, geophones"], "inversion.optimizer=gauss_newton"],
    "time, supershots, curved": [*CASES["time, curved"], "inversion.supershots=4", "inversion.redraw=1"],
    "elastic": CASES["elastic"],
    "hybrid": CASES["acoustic, hybrid, free surface"],
    "3D": CASES["3D acoustic"],
}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with LocalCluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.add_worker(), cluster.add_worker()
        cluster.wait_for(2)
        yield cluster


def first_stage(experiment, workers):
    plan = Planned(experiment, workers)
    observed = plan.observed()
    return list(
        advance(
            State(experiment.initial),
            plan.stages[:1],
            lambda stage, first: plan.objective(stage.number, observed, first),
            experiment.initial,
        )
    )[-1]


@pytest.mark.parametrize("settings", SOLVERS.values(), ids=SOLVERS)
def test_two_workers_give_the_model_of_two_threads(small, cluster, settings):
    experiment = fwi_cli.load(small, ["inversion.iterations=2", *settings])
    with contextlib.closing(Cluster(cluster.address)) as workers:
        there, here = first_stage(experiment, workers), first_stage(experiment, Workers(2))
    assert len(there.history) == experiment.config.inversion.iterations + 1
    for name, field in here.model.items():
        np.testing.assert_array_equal(there.model[name], field)


def test_observed_data_go_once_and_the_model_once_an_evaluation(small, cluster):
    experiment = fwi_cli.load(small, [*IN_TIME, "survey.sources.x.count=20"])
    with contextlib.closing(Cluster(cluster.address)) as workers:
        plan = Planned(experiment, workers)
        objective = plan.objective(1, plan.observed())
        objective.evaluate(experiment.initial)
        before = dict(workers.bytes_sent)
        objective.evaluate(experiment.true)
    assert workers.bytes_sent["residents"] == before["residents"] > objective.misfit.observed.values.nbytes
    assert workers.bytes_sent["tasks"] - before["tasks"] < 1.2 * 2 * experiment.true["vp"].nbytes
    assert workers.bytes_sent["tasks"] - before["tasks"] > 2 * experiment.true["vp"].nbytes  # a copy to each worker


@pytest.mark.parametrize("count", [5, 21, 40])
def test_evaluations_that_outlast_a_poll_stay_evenly_shared(cluster, monkeypatch, count):
    monkeypatch.setattr(cluster_module, "POLL_SECONDS", 0.02)
    model = np.ones(150_000)

    def task(item):
        time.sleep(0.02)
        return collections.Counter([os.getpid()]), [item * model[0]]

    with contextlib.closing(Cluster(cluster.address)) as workers:
        shares, orders = zip(*(workers.total(task, range(count)) for _ in range(10)), strict=True)
    assert orders == (list(range(count)),) * 10
    assert sum(max(each.values()) for each in shares) < 0.7 * 10 * count


def test_faults_of_a_cluster_cost_only_time(small, tmp_path_factory):
    folder, options = small.parent, sets("inversion.iterations=25", "inversion.tolerance=0")
    fwi("invert", small, *options, "--out", "threads", cwd=folder)
    with LocalCluster(tmp_path_factory.mktemp("frail")) as cluster:
        doomed, _ = cluster.add_worker(), cluster.add_worker()
        cluster.wait_for(2)
        command = [*FWI, "invert", small, *options, "--scheduler", cluster.address]
        with subprocess.Popen(
            command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        ) as process:
            wait_for_iterations(process, small, 5)
            doomed.kill()
            cluster.add_worker()
            wait_for_iterations(process, small, 35)
            cluster.scheduler.kill()
            errors = process.communicate(timeout=90)[1]
    assert (process.returncode, errors.count("\n")) == (1, 2), errors
    assert f"the cluster at {cluster.address} failed" in errors
    assert "Resuming" in fwi("invert", small, *options, cwd=folder).stdout
    np.testing.assert_array_equal(
        *(read(folder / out / "inversion.h5", "final/vp") for out in ("runs/small", "threads"))
    )


def test_no_worker_and_a_worker_of_another_version_are_named(small, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "NO_WORKER_SECONDS", 0.5)
    with LocalCluster(tmp_path) as cluster:
        with pytest.raises(fwi_cli.RunError, match="has had no worker"):
            Cluster(cluster.address)
        cluster.add_worker("--preload", "import fwi_cli; fwi_cli.__version__ = '0.0.1'")
        errors = fwi("invert", small, "--scheduler", cluster.address, cwd=small.parent, status=1).stderr
    assert "has fwi-cli version 0.0.1" in errors


@pytest.mark.skipif(simd.VECTOR_BYTES == 32, reason="a worker cannot have narrower vectors than this processor")
def test_a_worker_with_other_vectors_gives_the_same_answer(small, tmp_path):
    features = llvmlite.binding.get_host_cpu_features().flatten().replace("+avx512", "-avx512")
    with LocalCluster(tmp_path) as cluster:
        cluster.add_worker(env=os.environ | {"NUMBA_CPU_FEATURES": features})
        for settings in (IN_TIME, ELASTIC):
            experiment = fwi_cli.load(small, settings)
            with contextlib.closing(Cluster(cluster.address)) as workers:
                there, here = (
                    Planned(experiment, each).objective(1).evaluate(experiment.initial) for each in (workers, 2)
                )
            assert there.value == pytest.approx(here.value, rel=1e-3)
            assert relative_error(there.gradient["vp"], here.gradient["vp"]) < 1e-3


def test_a_worker_that_is_paused_for_memory_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "PAUSED_SECONDS", 1)
    monkeypatch.setattr(cluster_module, "POLL_SECONDS", 0.5)
    with LocalCluster(tmp_path) as cluster:
        cluster.add_worker("--memory-limit", "400MB")
        with contextlib.closing(Cluster(cluster.address)) as workers:
            list(workers.spread(lambda _: setattr(os, "ballast", np.ones(45_000_000)) or time.sleep(1), [0]))
            with pytest.raises(fwi_cli.RunError, match="paused for lack of memory"):
                workers.total(lambda _: (1,), range(3))


def test_a_scheduler_that_cannot_be_reached_is_named(monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(fwi_cli.RunError, match="cannot reach a Dask scheduler at tcp://127"):
            Cluster(f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    with pytest.raises(fwi_cli.InputError, match="tcp://HOST:PORT"):
        Cluster("tcp://127.0.0.1:port")
    with pytest.raises(fwi_cli.InputError, match="certificates"):
        Cluster("tls://127.0.0.1:1")
