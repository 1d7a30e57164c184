"""Inversions with no listed stages, no low frequencies and a crude start.

Arguments name the cases, such as `marmousi2:2` for the noise's seed 2, or `streamer*0.9` for a start 10% slower.
FWI_WORKERS sets the threads. The salt model is in the folder that FWI_REFERENCE_DATA names.
"""

import os
import re
import sys
import tempfile
import time
import tomllib
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

import fwi_cli
from benchmarks.common import ROOT, baseline_gradient
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.noise import with_noise, without_lows
from fwi_cli.survey.records import Traces

KEPT = ROOT / "runs/blind"  # the clean records, which take minutes to model
WORKERS = int(os.environ.get("FWI_WORKERS", 2))
ALL = ["marmousi2:0", "marmousi2:1", "marmousi2:2", "streamer", "salt", "desert", "streamer*0.9", "streamer*1.1"]


class Case(NamedTuple):
    tree: dict[str, Any]  # the inversion's, which never holds the true model unless that makes its spectra
    true: np.ndarray
    judged: Any = True  # the nodes whose error counts


def shipped(name: str) -> dict[str, Any]:
    return tomllib.loads((ROOT / f"configs/{name}.toml").read_text())


def recorded(name: str, tree: dict[str, Any], seed: int) -> fwi_cli.Data:
    """With the blind test's low cut and noise."""
    if not (path := KEPT / f"{name}.npz").exists():
        data = fwi_cli.forward(fwi_cli.load(tree), workers=WORKERS)
        KEPT.mkdir(parents=True, exist_ok=True)
        np.savez(path, traces=data.traces, time=data.time, **data.headers)
    headers = dict(np.load(path))
    data = fwi_cli.Data(traces=headers.pop("traces"), time=headers.pop("time"), headers=headers)
    shots = Geometry(np.zeros((headers["shot"].max() + 1, 2)), np.zeros((len(data.traces), 2)), headers["shot"])
    records = without_lows(Traces(shots, data.time, data.traces), 2.5, 3.0)
    return replace(data, traces=with_noise(records, 0.2, seed, of_median=True, highest=15.0).values)


def marmousi2(seed: int) -> Case:
    making, true = shipped("marmousi2_blind_data"), np.load(ROOT / "data/marmousi2.npz")["vp"].astype(float)
    making["model"]["true"]["vp"] = true
    del making["survey"]["low_cut"], making["survey"]["noise"]
    return Case(shipped("marmousi2_blind") | {"data": {"files": [recorded("marmousi2", making, seed)]}}, true)


def from_a_ramp(name: str, true: np.ndarray, spacing: float, water: float, top: str, survey: Any, seed: int) -> Any:
    """As the blind test: the ramp runs from the water's speed at the sea bed to 4000 m/s at the base."""
    common = {"grid": {"spacing": spacing}}
    making = common | {"model": {"true": {"vp": true}}, "physics": {"domain": "time", "top": top}, "survey": survey}
    z = spacing * np.arange(len(true))[:, None] * np.ones(true.shape)
    return common | {
        "model": {"initial": {"vp": np.interp(z, (water, z.max()), (true[0, 0], 4000))}},
        "physics": {"top": top},
        "data": {"files": [recorded(name, making, seed)]},
        "processing": {"estimate_source": True},
        "inversion": {"band": [3.0, 10.0], "bounds": {"vp": [1000.0, 4935.0]}, "fixed_above": water},
    }


def streamer(seed: int) -> Case:
    """The Marmousi crop at 20 m, under a free surface."""
    fine = np.load(ROOT / "data/marmousi.npz")["vp"].astype(float)
    true = (ndimage.uniform_filter(fine**-2, 2, mode="nearest") ** -0.5)[1::2, 1::2]
    survey = {
        "sources": {"x": np.arange(350.0, 7151, 170), "z": 20},
        "receivers": {"offset": np.arange(-4000.0, -99, 50), "z": 30, "outside": "drop"},
        "wavelet": {"kind": "ricker", "frequency": 6},
        "duration": 4.5,
        "interval": 0.008,
    }
    return Case(from_a_ramp("streamer", true, 20.0, 240.0, "free", survey, seed), true)


def salt(seed: int) -> Case:
    """Judged above the top of the salt, in the columns that have any."""
    path = Path(os.environ["FWI_REFERENCE_DATA"]) / "models/salt_vp.bin"
    true = 0.3048 * np.fromfile(path, "<f4").reshape(150, 645).astype(float)
    survey = {
        "sources": {"x": np.linspace(100, 15600, 40), "z": 25},
        "receivers": {"x": np.linspace(50, 15650, 157), "z": 50},
        "wavelet": {"kind": "ricker", "frequency": 5},
        "duration": 8.0,
        "interval": 0.008,
    }
    above = ~np.logical_or.accumulate(true > 4400, axis=0)
    return Case(from_a_ramp("salt", true, 24.384, 40.0, "absorbing", survey, seed), true, above & ~above.all(axis=0))


def desert(_: int) -> Case:
    """Clean spectra, and the shipped start. Every fourth shot and second receiver are kept."""
    tree = shipped("desert_efficient") | {"inversion": {"band": [5.0, 12.0], "bounds": {"vp": [1000.0, 5600.0]}}}
    tree["survey"]["sources"]["x"]["step"], tree["survey"]["receivers"]["x"]["step"] = 140.0, 50.0
    experiment = fwi_cli.load(tree)
    return Case(tree, experiment.true["vp"], ~experiment.grid.above_ground)


def with_scaled_start(case: Case, factor: float) -> Case:
    experiment = fwi_cli.load(case.tree)
    start, settings = experiment.initial["vp"], case.tree["inversion"]
    start = np.where(experiment.grid.held(settings.get("fixed_above")), start, factor * start)
    model = case.tree["model"] | {"initial": {"vp": start.clip(*settings["bounds"]["vp"])}}
    return case._replace(tree=case.tree | {"model": model})


def error(case: Case, vp: np.ndarray) -> float:
    return float(np.sqrt(np.mean((vp - case.true)[np.broadcast_to(case.judged, vp.shape)] ** 2)))


def case_named(label: str) -> Case:
    name, seed, factor = re.fullmatch(r"(\w+)(?::(\d+))?(?:\*([\d.]+))?", label).groups()
    case = {each.__name__: each for each in (marmousi2, streamer, salt, desert)}[name](int(seed or 0))
    return with_scaled_start(case, float(factor)) if factor else case


def run(label: str, unit: float) -> None:
    case = case_named(label)
    with tempfile.TemporaryDirectory() as temporary, warnings.catch_warnings(action="ignore"):
        begun = time.perf_counter()
        result = fwi_cli.invert(fwi_cli.load(case.tree), temporary, workers=WORKERS)
        seconds = time.perf_counter() - begun
    KEPT.mkdir(parents=True, exist_ok=True)
    np.save(KEPT / f"{label.replace('*', 'x').replace(':', '_')}_final.npy", result.final["vp"])
    before, after = error(case, result.initial["vp"]), error(case, result.final["vp"])
    print(
        f"{label}: RMS {before:.0f} to {after:.0f} m/s ({after / before:.2f}) in {seconds:.0f} s, "
        f"{seconds / unit:.0f} baseline gradients"
    )
    print(
        *(f"  {line}" for line in [*result.summary["decisions"], result.summary["verdict"]["text"]]),
        sep="\n",
        flush=True,
    )


if __name__ == "__main__":
    unit = baseline_gradient()
    for label in sys.argv[1:] or [each for each in ALL if "salt" not in each or "FWI_REFERENCE_DATA" in os.environ]:
        run(label, unit)
