"""Whole Marmousi runs on one thread, two threads and two Dask workers.

Arguments name the experiments; the default is all four. With `--threads`, two threads meet only one; and with
`--dask`, only two workers.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.common import ROOT, processor
from benchmarks.experiments import compile_kernels
from fwi_cli.commands.report import rms_errors
from fwi_cli.io.results import read_inversion
from tests.clusters import LocalCluster

EXPERIMENTS = ["marmousi_freq", "marmousi_time", "marmousi_from_data", "marmousi2"]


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
    if "--dask" in sys.argv:
        del rivals["one thread"]
    if address and name in EXPERIMENTS[:2]:
        rivals["Dask"] = Rival([f"--scheduler={address}"], 1.1, cluster)
    if address and name == "marmousi_time" and "--dask" not in sys.argv:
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


if __name__ == "__main__":
    print(processor())
    names, results = [each for each in sys.argv[1:] if not each.startswith("--")] or EXPERIMENTS, ROOT / "runs/scaling"
    shutil.rmtree(results, ignore_errors=True)
    with tempfile.TemporaryDirectory() as temporary, contextlib.ExitStack() as stack:
        remote = ()
        if "--threads" not in sys.argv:
            cluster = stack.enter_context(LocalCluster(Path(temporary)))
            remote = cluster.address, [cluster.scheduler, cluster.add_worker(), cluster.add_worker()]
            cluster.wait_for(2)
        for name in names:
            compare(name, results / name, *remote)
