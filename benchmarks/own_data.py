"""Inversions from SEG-Y files: Marmousi with noise and an unknown wavelet, and surveys of growing size."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import ROOT

GROWING = """
grid = { spacing = 10.0, shape = [60, 400] }
model.initial.vp = { kind = "gradient", top = 2000.0, bottom = 2600.0 }
survey.wavelet = { kind = "ricker", frequency = 15.0 }
physics.domain = "time"
numerics.memory = "500MB"
inversion = { iterations = 2, stages = [{}] }
"""
MAKING = [
    'model.true.vp={kind="layers", layers=[{value=2000, gradient=1}, {top=300, value=2400, gradient=1}]}',
    "survey.receivers={x={start=0, stop=3990, count=400}, z=20}",
    "survey.duration=2.4",
    "survey.interval=0.001",
    "numerics.memory='8GB'",
]


def fwi(folder: Path, *arguments: object, settings: list[str] | None = None) -> float:
    """Returns the seconds that it took."""
    options, start = [part for each in settings or () for part in ("--set", each)], time.perf_counter()
    subprocess.run([sys.executable, "-m", "fwi_cli", *map(str, arguments), *options, "--quiet"], cwd=folder, check=True)
    return time.perf_counter() - start


def unknown_wavelet(folder: Path) -> None:
    hidden = ['survey.wavelet={kind="kuepper", frequency=7, delay=0.04, amplitude=300}', "survey.noise.level=0.1"]
    fwi(folder, "forward", ROOT / "configs/marmousi_time.toml", "--out", "made", settings=hidden)
    fwi(folder, "convert", "made/data.h5", "shots.sgy")
    blind = ["survey={}", f"data.files=['{folder / 'shots.sgy'}']", "processing.estimate_source=true"]
    blind += ["physics={}", "inversion={bounds={vp=[1400, 5000]}, fixed_above=250}"]
    seconds = fwi(folder, "invert", ROOT / "configs/marmousi_time.toml", "--out", "out", settings=blind)
    before, after = json.loads((folder / "out/summary.json").read_text())["rms_error"]["vp"].values()
    print(
        f"Marmousi from SEG-Y: RMS {before:.0f} to {after:.0f} m/s ({after / before:.2f}) in {seconds:.0f} s",
        flush=True,
    )


def growing_survey(folder: Path) -> None:
    (config := folder / "growing.toml").write_text(GROWING)
    for shots in (16, 160):
        sources = f"survey.sources={{x={{start=5, stop=3985, count={shots}}}, z=20}}"
        fwi(folder, "forward", config, "--out", f"made{shots}", settings=[*MAKING, sources])
        fwi(folder, "convert", f"made{shots}/data.h5", f"{shots}.sgy")
        seconds = fwi(folder, "invert", config, "--out", shots, settings=[f"data.files=['{shots}.sgy']"])
        summary = json.loads((folder / f"{shots}/summary.json").read_text())
        print(
            f"{shots} shots, {(folder / f'{shots}.sgy').stat().st_size / 1e6:.0f} MB: {seconds:.0f} s, "
            f"{summary['seconds'] / summary['evaluations']:.1f} s a gradient; "
            f"{summary['peak_memory_bytes'] / 1e6:.0f} MB of a budget of 500",
            flush=True,
        )


if __name__ == "__main__":
    for run in (unknown_wavelet, growing_survey):
        with tempfile.TemporaryDirectory() as temporary:
            run(Path(temporary))
