"""Whole `fwi invert` commands, in baseline gradients. Arguments name the experiments; the default is all.

The kernels are compiled first. By default, or with `--first`, the main job also runs with none compiled.
"""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import fwi_cli
from benchmarks.common import ROOT, baseline_gradient, processor
from fwi_cli.physics.helmholtz.fallback import compile_fallback


def timed(name: str, out: Path, *options: str, cache: str | None = None) -> tuple[float, list[tuple[float, str]]]:
    """The command's seconds, and each line that it printed, with its time."""
    command = [sys.executable, "-m", "fwi_cli", "invert", ROOT / f"configs/{name}.toml", "--out", out / name]
    environment, start = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {}), time.perf_counter()
    shutil.rmtree(out / name, ignore_errors=True)
    with subprocess.Popen([*command, *options], env=environment, stdout=subprocess.PIPE, text=True) as process:
        lines = [(time.perf_counter() - start, line) for line in process.stdout]
    if process.returncode:
        raise SystemExit(f"{name} failed")
    return time.perf_counter() - start, lines


def estimate(seconds: float, lines: list[tuple[float, str]]) -> str:
    at, told = next((at, found) for at, line in lines if (found := re.search(r"time left (\d+):(\d+):(\d+)", line)))
    left = sum(int(part) * unit for part, unit in zip(told.groups(), (3600, 60, 1), strict=True))
    return f"its first estimate of the time left was {left / (seconds - at):.2f} times the true one"


def compile_kernels(name: str, out: Path) -> None:
    """By a run that is stopped after its first iteration."""

    def stop(_: object) -> None:
        raise KeyboardInterrupt

    with contextlib.suppress(KeyboardInterrupt):
        fwi_cli.invert(fwi_cli.load(ROOT / f"configs/{name}.toml"), out / "compiling", restart=True, callback=stop)
    compile_fallback(["vp"])


def measure(name: str, out: Path, first: bool) -> None:
    compile_kernels(name, out)
    before = baseline_gradient(repeats=1)
    if first:
        with tempfile.TemporaryDirectory() as empty:
            cold, lines = timed(name, out, cache=empty)
        print(f"{name}, with nothing compiled: {cold:.0f} s; {estimate(cold, lines)}")
    seconds, lines = timed(name, out)
    unit = min(before, baseline_gradient(repeats=1))
    if first:
        print(f"compiling adds {(cold - seconds) / unit:.1f} baseline gradients")
    summary = json.loads((out / name / "summary.json").read_text())
    first = next(iter(summary["rms_error"]))
    errors, logs = summary["rms_error"][first], summary["log_deviation_percent" + f"_{first}" * (first != "vp")]
    print(
        f"{name}: {seconds:.0f} s = {seconds / unit:.1f} baseline gradients of {unit:.2f} s; "
        f"{summary['peak_memory_bytes'] / 1e9:.2f} GB; {summary['iterations']} iterations; "
        f"RMS of {first} {errors['initial']:.1f} to {errors['final']:.1f} m/s "
        f"({errors['final'] / errors['initial']:.2f}); "
        f"logs {logs['mean_absolute']:.2f}% mean, {logs['worst']:.2f}% worst; {estimate(seconds, lines)}",
        flush=True,
    )


if __name__ == "__main__":
    names = sorted(
        (path.stem for path in (ROOT / "tests/regression").glob("*.csv")), key=lambda name: "marmousi_" not in name
    )
    print(processor())
    for each in [each for each in sys.argv[1:] if each != "--first"] or names:
        measure(
            each, ROOT / "runs/benchmarks", each == "marmousi_freq" and (len(sys.argv) == 1 or "--first" in sys.argv)
        )
