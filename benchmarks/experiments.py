"""Whole `fwi invert` commands, in baseline gradients. Arguments name the experiments; the default is all.

The kernel cache begins empty, so the first run of each solver includes compiling.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import ROOT, baseline_gradient


def measure(name: str, out: Path, cache: str) -> None:
    unit = baseline_gradient(repeats=1)
    command = [sys.executable, "-m", "fwi_cli", "invert", ROOT / f"configs/{name}.toml", "--out", out / name]
    command += ["--quiet", "--restart"]
    start = time.perf_counter()
    subprocess.run(command, check=True, env=os.environ | {"NUMBA_CACHE_DIR": cache})
    seconds = time.perf_counter() - start
    summary = json.loads((out / name / "summary.json").read_text())
    first = next(iter(summary["rms_error"]))
    errors, logs = summary["rms_error"][first], summary["log_deviation_percent" + f"_{first}" * (first != "vp")]
    print(
        f"{name}: {seconds:.0f} s = {seconds / unit:.1f} baseline gradients of {unit:.2f} s; "
        f"{summary['peak_memory_bytes'] / 1e9:.2f} GB; {summary['iterations']} iterations; "
        f"RMS of {first} {errors['initial']:.1f} to {errors['final']:.1f} m/s "
        f"({errors['final'] / errors['initial']:.2f}); "
        f"logs {logs['mean_absolute']:.2f}% mean, {logs['worst']:.2f}% worst",
        flush=True,
    )


if __name__ == "__main__":
    names = sorted(
        (path.stem for path in (ROOT / "tests/regression").glob("*.csv")), key=lambda name: "marmousi_" not in name
    )
    with tempfile.TemporaryDirectory() as empty:
        for each in sys.argv[1:] or names:
            measure(each, ROOT / "runs/benchmarks", empty)
