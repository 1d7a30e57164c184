"""One thread, two threads and two Dask workers on the Marmousi runs; and a projection to many workers.

Each stage runs a share of its iterations: SHARE, or the first argument. Further arguments name the experiments.
"""

import contextlib
import copy
import json
import math
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import tomli

import fwi_cli
from benchmarks.common import ROOT, best_times
from fwi_cli.compute.cluster import Cluster
from fwi_cli.compute.workers import SUM_GROUP, Workers, grouped_sums, single_threaded_blas
from fwi_cli.io.results import read_inversion
from fwi_cli.workflow.plans.planning import make_plan
from tests.clusters import LocalCluster

SHARE = 0.2
EXPERIMENTS = ["marmousi_freq", "marmousi_time", "marmousi_from_data", "marmousi2"]
LINK = 1.25e9  # bytes a second: 10 Gbit Ethernet


def shortened(name: str, share: float, out: Path, *options: str) -> tuple[float, float, np.ndarray]:
    """The seconds of the iterations and of all else, and the model."""
    config = ROOT / f"configs/{name}.toml"
    stages = tomli.loads(config.read_text("utf-8"))["inversion"]["stages"]
    settings = [
        f"--set=inversion.stages[{i}].iterations={math.ceil(share * each['iterations'])}"
        for i, each in enumerate(stages)
    ]
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "fwi_cli", "invert", config, "--out", out, "--quiet", *settings, *options], check=True
    )
    whole, iterating = time.perf_counter() - start, json.loads((out / "summary.json").read_text())["seconds"]
    return iterating, whole - iterating, read_inversion(out / "inversion.h5").final["vp"]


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
        observed = plan.data_for(plan.stages)
        objective = plan.objective(-1, observed)
        serial = best_times(lambda: objective.evaluate(experiment.initial))[0] - 4 * local.task_seconds
        remote = make_plan(experiment, cluster).objective(-1, observed)
        remote.evaluate(experiment.initial)
        model_bytes = cluster.bytes_sent["tasks"]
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
    share = float(sys.argv[1]) if sys.argv[1:] else SHARE
    with tempfile.TemporaryDirectory() as temporary, LocalCluster(folder := Path(temporary)) as cluster:
        cluster.add_worker(), cluster.add_worker()
        cluster.wait_for(2)
        projection(cluster.address)
        warm = fwi_cli.load(ROOT / "configs/marmousi_freq.toml")
        for precision in ("single", "double"):  # so that no run pays for compiling
            fwi_cli.objective(fwi_cli.load(warm.path, [f"numerics.precision={precision}"]))(warm.initial)
        for name in sys.argv[2:] or EXPERIMENTS:
            one, two = (shortened(name, share, folder / f"{name}{n}", f"--workers={n}") for n in (1, 2))
            whole = (one[0] / share + one[1]) / (two[0] / share + two[1])
            line = (
                f"{name}: iterations {one[0]:.1f} and {two[0]:.1f} s ({one[0] / two[0]:.2f}); "
                f"all else {one[1]:.1f} and {two[1]:.1f} s; scaled to the whole run {whole:.2f}"
            )
            if name in EXPERIMENTS[:2]:
                dask = shortened(name, share, folder / name, f"--scheduler={cluster.address}")
                line += (
                    f"; Dask {dask[0]:.1f} + {dask[1]:.1f} s, {sum(dask[:2]) / sum(two[:2]):.2f} times the threads', "
                    f"and at most {np.abs(dask[2] - two[2]).max():g} m/s from their model"
                )
            print(line, flush=True)
