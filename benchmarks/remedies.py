"""Remedies for cycle skipping, at the lowest frequencies of a thinned blind test: 50 m, 19 shots and 85 receivers.

Each goes from the ramp through three widening offsets, with the same damping, total variation and Gardner's density.
Layer stripping is the program's own way, on the same data. Arguments name the remedies.
"""

import sys
import tempfile
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage, optimize

import fwi_cli
from benchmarks.blind import WORKERS, Case, error, marmousi2
from benchmarks.extended_source import ExtendedSource
from fwi_cli.earth.density import gardner
from fwi_cli.inversion.regularisation import Penalty
from fwi_cli.inversion.stage import Regularisation

OFFSETS, ITERATIONS = (4000.0, 7000.0, 11000.0), 12
DAMPING, TOTAL_VARIATION, SMOOTHING, OFFSET_POWER = 0.5, 0.1, (50.0, 200.0), 1.0
SLACKS = (1000.0, 100.0, 10.0)
REMEDIES = ["stripping", "l2", "adaptive", "graph_space", "extended_source"]


def thinned() -> Case:
    case = marmousi2(0)
    data = case.tree["data"]["files"][0]
    kept = (data.headers["shot"] % 3 == 1) & (np.arange(len(data.traces)) % 2 == 0)
    data = replace(data, traces=data.traces[kept], headers={name: each[kept] for name, each in data.headers.items()})
    true = case.true[::4, ::4]
    tree = case.tree | {"grid": {"spacing": 50.0, "shape": list(true.shape)}, "data": {"files": [data]}}
    tree["model"]["initial"]["rho"], tree["inversion"]["band"] = {"kind": "gardner"}, [3.0, 4.3]
    return Case(tree, true)


def inverted(tree: dict[str, Any]) -> np.ndarray:
    with tempfile.TemporaryDirectory() as temporary, warnings.catch_warnings(action="ignore"):
        return fwi_cli.invert(fwi_cli.load(tree), temporary, workers=WORKERS).final["vp"]


def in_time(case: Case, misfit: str) -> np.ndarray:
    settings = {"misfit": misfit, "iterations": ITERATIONS, "damping": DAMPING, "total_variation": TOTAL_VARIATION}
    settings |= {"smoothing": dict(zip("zx", SMOOTHING, strict=True)), "illumination": 0.6, "reference": "stage"}
    settings |= {"offset_power": OFFSET_POWER, "band": [2.6, 6.0]}  # so that the band's ramps pass 3 to 5 Hz
    settings["stages"] = [{"lowpass": 4.0, "offsets": [0.0, longest]} for longest in OFFSETS]
    survey = {"wavelet": {"kind": "ricker", "frequency": 3.0, "delay": 0.15}}  # a first guess that the grid holds
    return inverted(
        case.tree | {"physics": {"domain": "time"}, "survey": survey, "inversion": case.tree["inversion"] | settings}
    )


def extended(case: Case) -> np.ndarray:
    experiment = fwi_cli.load(case.tree)
    grid, vp, offsets = experiment.grid, experiment.initial["vp"], experiment.geometry.offsets
    gain = ~experiment.water * (1 + grid.depths / 500)

    def smooth(field: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(field, np.divide(SMOOTHING, grid.spacing * 2**0.5), mode="constant")

    for longest, slack in zip(OFFSETS, SLACKS, strict=True):
        weights, rho = offsets**OFFSET_POWER * (offsets <= longest), gardner(vp, experiment.water)
        spectra = [experiment.observed.spectra(np.array([each - 0.5j * DAMPING / np.pi])) for each in (3.0, 3.7)]
        parts = [ExtendedSource(grid, each, weights, rho, slack) for each in spectra]
        penalty, scale = (
            Penalty(Regularisation(0, TOTAL_VARIATION, None), grid, {"vp": vp}),
            0.05 / sum(part(vp)[0] for part in parts),
        )

        def model(x: np.ndarray, start: np.ndarray = vp) -> np.ndarray:
            return start * np.exp(0.05 * gain * smooth(x.reshape(grid.shape)))

        def misfit(x: np.ndarray, parts: Any = parts, penalty: Any = penalty, scale: float = scale) -> Any:
            now = model(x)
            values, gradients = zip(*(part(now) for part in parts), strict=True)
            _, rough, by_logarithm = next(penalty({"vp": now}))
            return scale * sum(values) + rough, smooth(
                0.05 * gain * (scale * sum(gradients) * now + by_logarithm)
            ).ravel()

        options = {"maxiter": ITERATIONS, "gtol": 0}
        vp = model(optimize.minimize(misfit, np.zeros(vp.size), jac=True, method="L-BFGS-B", options=options).x)
    return vp


if __name__ == "__main__":
    blind = thinned()
    print(f"The ramp: RMS {error(blind, fwi_cli.load(blind.tree).initial['vp']):.0f} m/s")
    for name in sys.argv[1:] or REMEDIES:
        begun = time.perf_counter()
        found = (
            inverted(blind.tree)
            if name == "stripping"
            else extended(blind)
            if name == "extended_source"
            else in_time(blind, name)
        )
        top = error(blind._replace(judged=np.arange(len(found))[:, None] < 40), found)
        print(
            f"{name}: RMS {error(blind, found):.0f} m/s, and {top:.0f} above 2 km, in "
            f"{time.perf_counter() - begun:.0f} s",
            flush=True,
        )
