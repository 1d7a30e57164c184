"""Whole Marmousi runs on one thread, two threads and two Dask workers; and a projection to many workers.

Arguments name the experiments; the default is all four. `--threads` compares only one thread with two.
"""

import contextlib
import copy
import math
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import fwi_cli
from benchmarks.common import ROOT, best_times, processor
from benchmarks.experiments import compile_kernels
from fwi_cli.commands.report import rms_errors
from fwi_cli.compute.cluster import Cluster
from fwi_cli.compute.workers import SUM_GROUP, Workers, grouped_sums, single_threaded_blas
from fwi_cli.io.results import read_inversion
from fwi_cli.planning import synthetic
from fwi_cli.planning.objectives import stage_objective
from fwi_cli.planning.plan import make_plan
from tests.clusters import LocalCluster

EXPERIMENTS = ["marmousi_freq", "marmousi_time", "marmousi_from_data", "marmousi2"]
LINK = 1.25e9  # bytes a second: 10 Gbit Ethernet


@dataclass
class Rival:
    """One way to run an experiment."""

    options: list[str]
    turn: float  # s: about in proportion to its whole time, so that all end together
    helpers: Sequence[subprocess.Popen] = ()  # the cluster, which stops when the command does
    seconds: float = 0.0


def race(name: str, rivals: dict[str, Rival], folder: Path) -> None:
    """Run `fwi invert` for each, one at a time in short turns, so that a drifting machine favours none."""
    command, running = [sys.executable, "-m", "fwi_cli", "invert", ROOT / f"configs/{name}.toml", "--quiet"], {}

    def tell(processes: Iterable[subprocess.Popen], order: signal.Signals) -> None:
        for process in processes:
            with contextlib.suppress(ProcessLookupError):
                (os.killpg if process in running.values() else os.kill)(process.pid, order)

    with contextlib.ExitStack() as stack:
        for label, rival in rivals.items():
            running[label] = subprocess.Popen(
                [*command, "--out", folder / label, *rival.options], process_group=0
            )  # with its assistant
            stack.callback(running[label].kill)
            stack.callback(tell, rival.helpers, signal.SIGCONT)
            tell([running[label], *rival.helpers], signal.SIGSTOP)
        while running:
            for label, process in list(running.items()):
                rival, start = rivals[label], time.perf_counter()
                tell([process, *rival.helpers], signal.SIGCONT)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    if process.wait(rival.turn):
                        raise SystemExit(f"{name} failed on {label}")
                    del running[label]
                tell([process, *rival.helpers], signal.SIGSTOP)
                rival.seconds += time.perf_counter() - start


def compare(name: str, folder: Path, address: str | None = None, cluster: Sequence[subprocess.Popen] = ()) -> None:
    compile_kernels(name, folder)
    rivals = {"two threads": Rival(["--workers=2"], 1.0), "one thread": Rival(["--workers=1"], 1.75)}
    if address and name in EXPERIMENTS[:2]:
        rivals["Dask"] = Rival([f"--scheduler={address}"], 1.1, cluster)
    if address and name == "marmousi_time":
        rivals["supershots"] = Rival(["--workers=2", "--set=inversion.supershots=4"], 0.5)
    race(name, rivals, folder)
    results = {label: read_inversion(folder / label / "inversion.h5") for label in rivals}
    for label, rival in rivals.items():
        final = results[label].final["vp"]
        print(
            f"{name}, {label}: {rival.seconds:.0f} s ({rival.seconds / rivals['two threads'].seconds:.2f}); "
            f"RMS error {rms_errors(results[label])['vp']['final']:.1f} m/s; "
            f"at most {np.abs(final - results['two threads'].final['vp']).max():g} m/s from two threads' model",
            flush=True,
        )


class Weighing(Workers):
    """Notes the time and the size of each task."""

    def total(self, function: Callable, items: Iterable) -> list:
        items, start = list(items), time.perf_counter()
        parts = list(map(function, items))
        self.task_seconds, self.part_bytes = (time.perf_counter() - start) / len(items), len(pickle.dumps(parts[0]))
        return grouped_sums(iter(copy.deepcopy(parts)))


def projection(address: str) -> None:
    """For the last stage of marmousi_time, with 1,000 shots. docs/clusters.md gives the formula."""
    experiment = fwi_cli.load(ROOT / "configs/marmousi_time.toml", ["survey.sources.x.count=4"])
    with single_threaded_blas(), contextlib.closing(Cluster(address)) as cluster:
        plan = make_plan(experiment, local := Weighing(1))
        observed = synthetic.observed_data(experiment, plan, plan.stages)
        objective = stage_objective(plan.stages[-1], plan.domain, experiment.processing, observed)
        serial = best_times(lambda: objective.evaluate(experiment.initial))[0] - 4 * local.task_seconds
        remote = stage_objective(
            plan.stages[-1], make_plan(experiment, cluster).domain, experiment.processing, observed
        )
        remote.evaluate(experiment.initial)
        model_bytes = cluster.bytes_sent["tasks"] / 2  # a copy to each worker
        few, many = best_times(*(lambda n=n: cluster.total(lambda _: (0,), range(n)) for n in (2, 1002)))
    each = (many - few) / 1000
    print(
        f"a task takes {local.task_seconds:.3f} s and returns {local.part_bytes / 1e6:.2f} MB; the model is "
        f"{model_bytes / 1e6:.2f} MB; a round trip {1000 * few:.0f} ms, and {1000 * each:.2f} ms for each task; "
        f"the client's own work {1000 * max(serial, 0):.0f} ms"
    )
    for longer in (1, 100):
        shots, task, shares = 1000, longer * local.task_seconds, []
        for workers in (10, 100, 1000):
            moving = (workers * model_bytes + (SUM_GROUP + shots / SUM_GROUP) * local.part_bytes) / LINK
            seconds = max(math.ceil(shots / workers) * task, shots * each) + moving + few + max(serial, 0)
            shares.append(f"{shots * task / workers / seconds:.0%} on {workers}")
        print(f"projected efficiency with tasks of {task:.3g} s: {', '.join(shares)}")


if __name__ == "__main__":
    print(processor())
    names, results = [each for each in sys.argv[1:] if each != "--threads"] or EXPERIMENTS, ROOT / "runs/scaling"
    shutil.rmtree(results, ignore_errors=True)
    with tempfile.TemporaryDirectory() as temporary, contextlib.ExitStack() as stack:
        remote = ()
        if "--threads" not in sys.argv:
            cluster = stack.enter_context(LocalCluster(Path(temporary)))
            remote = cluster.address, [cluster.scheduler, cluster.add_worker(), cluster.add_worker()]
            cluster.wait_for(2)
            projection(cluster.address)
        for name in names:
            compare(name, results / name, *remote)
