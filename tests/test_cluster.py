"""Runs on a Dask cluster give the threads' results, to the last bit."""

import contextlib
import copy
import itertools
import os
import socket
import subprocess
import time
from pathlib import Path

import llvmlite.binding
import numpy as np
import pytest
from clusters import LocalCluster
from helpers import DENSITY, ELASTIC, FWI, IN_TIME, RUGGED, Planned, fwi, read, relative_error, sets
from test_gradient import CASES
from test_resume import wait_for_iterations

import fwi_cli
from fwi_cli.compute import simd
from fwi_cli.compute.cluster import Cluster, client, roster, rounds, supply, tasks
from fwi_cli.compute.reading import Reading
from fwi_cli.compute.sums import tree_sum
from fwi_cli.compute.workers import Shares, Windows, Workers
from fwi_cli.experiment import budget
from fwi_cli.inversion.loop import State, advance
from fwi_cli.starts.loading import load_experiment
from fwi_cli.starts.request import Request

pytestmark = pytest.mark.xdist_group("cluster")
LONG = "survey.duration=2", "survey.receivers.x.count=200"  # so that samples outweigh headers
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
    "time, shortcut, held out": [*IN_TIME, "inversion.iterations=8", "processing.hold_out=[2]"],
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


def held_bytes(workers):
    return workers.link.client.run(lambda: sum(each.nbytes for each in tasks.HOLDINGS.values()))


def test_each_worker_gets_its_own_shots_once_and_the_model_once_an_evaluation(small, cluster):
    experiment = fwi_cli.load(small, [*IN_TIME, "survey.sources.x.count=8", *LONG])
    with contextlib.closing(Cluster(cluster.address)) as workers:
        plan, link = Planned(experiment, workers), workers.link
        objective = plan.objective(1, plan.observed())
        objective.evaluate(experiment.initial)
        data, models = link.supply.bytes_sent, link.bytes_sent
        objective.evaluate(experiment.true)
        shares = np.array(list(held_bytes(workers).values())) / objective.misfit.observed.values.nbytes
        assert link.supply.bytes_sent == data
        assert 2 < (link.bytes_sent - models) / experiment.true["vp"].nbytes < 2.4
        assert 0.5 < shares.min() <= shares.max() < 0.6  # with their headers
        del objective
        workers.total(lambda _: (0,), range(2))
        assert not any(held_bytes(workers).values())


@pytest.fixture
def recorded(small):
    """The small experiment with its data in SEG-Y, and the settings that read and process them."""
    fwi("forward", small, *sets(*IN_TIME, *LONG, "survey.sources.x.count=6"), cwd=small.parent)
    fwi("convert", "runs/small/data.h5", "shots.sgy", cwd=small.parent)
    processing = "processing={reverse=[{shots=[3]}], point_to_line=true, mute={velocity=2000, after=0.3}}"
    return [*IN_TIME, *LONG, "survey.sources.x.count=6", 'data.files=["shots.sgy"]', processing]


@pytest.mark.parametrize("shared", [True, False], ids=["they see the file", "they do not"])
def test_workers_read_their_own_shots_or_are_sent_them(small, recorded, cluster, monkeypatch, shared):
    settings = [*recorded, "inversion.iterations=2", "inversion.optimizer=nlcg", "inversion.stages=[{}]"]
    here = first_stage(fwi_cli.load(small, settings), Workers(2))
    monkeypatch.setattr(budget, "FEW_BYTES", 0)
    if not shared:
        monkeypatch.setattr(supply.Supply, "seen_by", lambda *_: False)
    with contextlib.closing(Cluster(cluster.address)) as workers:
        experiment = load_experiment(small, settings, Request(workers))
        assert not experiment.observed.values.nbytes
        np.testing.assert_array_equal(first_stage(experiment, workers).model["vp"], here.model["vp"])
        objective = Planned(experiment, workers).objective(0)
        before = workers.link.supply.bytes_sent
        objective.evaluate(experiment.initial), objective.evaluate(experiment.true)
        sent = (workers.link.supply.bytes_sent - before) / objective.misfit.observed.values[:].nbytes
    assert 0 < sent - (not shared) < 0.5  # the rest is headers, and how to read


def test_a_worker_that_sees_another_file_at_the_same_path_does_not_read_it(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    relative = Path("shots.sgy")
    for folder, content in ((tmp_path, "ours"), (cluster.folder, "theirs")):
        (folder / relative).write_text(content)
    with contextlib.closing(Cluster(cluster.address)) as workers:
        assert workers.share([tmp_path / relative])
        assert not workers.share([relative])
        texts = Shares(lambda path: Reading(Path.read_text, path, file=path))
        assert list(workers.spread(lambda path: str(texts[path]), [relative, tmp_path / relative])) == ["ours"] * 2


def test_a_whole_command_that_holds_no_records_gives_the_threads_result(small, cluster):
    settings = "survey.interval=0.0005", "survey.sources.x.count=14", "survey.low_cut=[2, 4]", "survey.noise.level=0.05"
    options = sets(
        *IN_TIME,
        *settings,
        "inversion.band=[4, 50]",
        "inversion.stages=[{lowpass=14, iterations=8}]",
        "processing.hold_out=[1]",
    )
    for out, more in (("here", []), ("there", ["--scheduler", cluster.address])):
        fwi("invert", small, *options, "--out", out, *more, cwd=small.parent)
    assert read(small.parent / "there/data.h5", "traces").nbytes > budget.FEW_BYTES
    for file, name in (("data.h5", "traces"), ("inversion.h5", "final/vp")):
        np.testing.assert_array_equal(*(read(small.parent / out / file, name) for out in ("here", "there")))
    assert len({(small.parent / out / "fit_by_shot.csv").read_text() for out in ("here", "there")}) == 1


def test_an_error_in_making_a_piece_reaches_the_command(cluster):
    def piece(key):
        raise fwi_cli.InputError(f"shot {key} is cut off")

    pieces = Shares(piece)
    with contextlib.closing(Cluster(cluster.address)) as workers, pytest.raises(fwi_cli.InputError, match="cut off"):
        workers.total(lambda number: (pieces[number],), range(4))


def test_six_workers_get_only_their_tiles_and_sum_as_one_thread_however_many_die(tmp_path, monkeypatch):
    monkeypatch.setattr(rounds, "POLL_SECONDS", 0.2)
    random = np.random.default_rng(0)
    model, places = {"vp": random.normal(size=(3, 60, 300))}, list(itertools.product((0, 30), range(0, 280, 10)))
    windows = [(slice(0, 3), slice(y, y + 30), slice(x, x + 30)) for y, x in places]
    cut, gains = (
        Windows([model], windows, [1.0] * len(windows)),
        Shares((10.0 ** random.uniform(-6, 6, 56)).__getitem__),
    )

    def task(number, own):
        if number == 20 and (fuse := next(tmp_path.glob("fuse*"), None)):
            fuse.unlink()
            os._exit(1)
        return gains[number] * own["vp"], [number]

    expected = Workers(1).total(task, range(56), cut)
    with LocalCluster(tmp_path) as cluster:
        for _ in range(6):
            cluster.add_worker()
        cluster.wait_for(6)
        with contextlib.closing(Cluster(cluster.address)) as workers:
            found = workers.total(task, range(56), cut)
            np.testing.assert_array_equal(found[0], expected[0])
            assert workers.link.bytes_sent < 1.2 * model["vp"].nbytes  # and not a copy for each
            assert max(held_bytes(workers).values()) < 0.2 * sum(held_bytes(workers).values())
            for deaths, run in (
                (4, workers.total),
                (1, lambda *work: tree_sum(map(copy.deepcopy, workers.spread(*work)))),
            ):
                for number in range(deaths):
                    (tmp_path / f"fuse{number}").touch()
                with pytest.warns(fwi_cli.ExperimentWarning, match="is gone") as caught:
                    found = run(task, range(56), cut)
                assert (len(caught), found[1]) == (deaths, list(range(56)))
                np.testing.assert_array_equal(found[0], expected[0])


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
    assert process.returncode == 1, errors
    assert "Traceback" not in errors
    assert f"the cluster at {cluster.address} failed" in errors
    assert "Resuming" in fwi("invert", small, *options, cwd=folder).stdout
    np.testing.assert_array_equal(
        *(read(folder / out / "inversion.h5", "final/vp") for out in ("runs/small", "threads"))
    )


def test_no_worker_and_a_worker_of_another_version_are_named(small, tmp_path, monkeypatch):
    monkeypatch.setattr(roster, "NO_WORKER_SECONDS", 0.5)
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
    monkeypatch.setattr(roster, "PAUSED_SECONDS", 1)
    monkeypatch.setattr(rounds, "POLL_SECONDS", 0.5)
    with LocalCluster(tmp_path) as cluster:
        cluster.add_worker("--memory-limit", "400MB")
        with contextlib.closing(Cluster(cluster.address)) as workers:
            list(workers.spread(lambda _: setattr(os, "ballast", np.ones(45_000_000)) or time.sleep(1), [0]))
            with pytest.raises(fwi_cli.RunError, match="paused for lack of memory"):
                workers.total(lambda _: (1,), range(3))


def test_a_scheduler_that_cannot_be_reached_is_named(monkeypatch):
    monkeypatch.setattr(client, "CONNECT_SECONDS", 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(fwi_cli.RunError, match="cannot reach a Dask scheduler at tcp://127"):
            Cluster(f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    with pytest.raises(fwi_cli.InputError, match="tcp://HOST:PORT"):
        Cluster("tcp://127.0.0.1:port")
    with pytest.raises(fwi_cli.InputError, match="certificates"):
        Cluster("tls://127.0.0.1:1")
