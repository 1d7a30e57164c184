"""The same eight streamer shots on Marmousi, and on a line ten times as long: a gradient's cost, and its error.

The long line repeats the model, mirrored. The shots lie at its end, or in its middle. One thread.
"""

import tracemalloc

import numpy as np
from scipy import ndimage

import fwi_cli
from benchmarks.common import best_times, marmousi, processor

STREAMER, WATER_ROWS = 3000.0, 25  # m
STAGES = {"frequency": {"frequencies": [5.0, 8.0, 11.0]}, "time": {"lowpass": 10.0}}


def line(domain: str, copies: int, first: int, *settings: str, data: object = None) -> object:
    """The shots span the copy numbered `first`."""
    vp = np.hstack([marmousi()[:, :: (-1) ** copy] for copy in range(copies)])
    survey: dict = {"wavelet": {"kind": "ricker", "frequency": 10.0}}
    if data is None:
        survey["sources"] = {"x": 7220.0 * first + np.linspace(STREAMER + 100, 7100, 8), "z": 20.0}
        survey["receivers"] = {"offset": {"start": -STREAMER, "stop": -100.0, "step": 25.0}, "z": 20.0}
        survey |= {"duration": 3.6, "interval": 0.008} if domain == "time" else {}
    tree = {
        "grid": {"spacing": 10.0},
        "model": {"true": {"vp": vp}, "initial": {"vp": ndimage.gaussian_filter(vp, 10, mode="nearest")}},
        "survey": survey,
        "physics": {"domain": domain},
        "inversion": {"stages": [STAGES[domain]], "total_variation": 0.0},
    }
    return fwi_cli.load(tree | ({} if data is None else {"data": data}), settings)


def compare(domain: str) -> None:
    lines = {"the short line": (1, 0), "at the long line's end": (10, 0), "in its middle": (10, 4)}
    runs, peaks = {}, {}
    for label, place in lines.items():
        data = fwi_cli.forward(line(domain, *place))
        for suffix, settings in {"": [], ", whole": ["numerics.aperture=1e9"]}.items():
            experiment = line(domain, *place, *settings, data=data)
            tracemalloc.start()
            misfit = fwi_cli.objective(experiment, workers=1)
            runs[label + suffix] = lambda misfit=misfit, start=experiment.initial: misfit(start)[1]["vp"]
            runs[label + suffix]()
            peaks[label + suffix] = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
    times = dict(zip(runs, best_times(*runs.values(), repeats=3), strict=True))
    for label in lines:
        found, whole = runs[label](), runs[f"{label}, whole"]()
        errors = [np.linalg.norm((found - whole)[top:]) / np.linalg.norm(whole[top:]) for top in (WATER_ROWS, 0)]
        print(
            f"{domain}, {label}: {times[label]:.2f} s, {times[label] / times['the short line']:.2f} times the short "
            f"line's, and {peaks[label] / 1e6:.0f} MB. With the whole model {times[f'{label}, whole']:.2f} s and "
            f"{peaks[f'{label}, whole'] / 1e6:.0f} MB; its gradient differs by {errors[0]:.2%} below the water, "
            f"and {errors[1]:.2%} in all",
            flush=True,
        )


if __name__ == "__main__":
    print(processor())
    for each in STAGES:
        compare(each)
