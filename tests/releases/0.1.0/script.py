"""Every public name of release 0.1.0, used as its manual shows. Run it in a copy of runs/."""

import warnings
from pathlib import Path

import numpy as np

import fwi_cli
from fwi_cli import ExperimentWarning, InputError, RunError, __version__, invert, load, objective

assert {"ExperimentWarning", "InputError", "RunError", "__version__", "invert", "load", "objective"} <= set(
    fwi_cli.__all__
)
assert isinstance(__version__, str)
assert issubclass(InputError, ValueError)
assert issubclass(RunError, RuntimeError)
warnings.simplefilter("ignore", ExperimentWarning)

experiment = load(path=Path("frequency.toml"), settings=["inversion.stages=[{frequencies=[12.0]}, {frequencies=[20]}]"])
assert experiment.true["vp"].shape == experiment.initial["vp"].shape == (18, 28)
assert load("time.toml", "model.initial.vp=2100").initial["vp"].max() == 2100

value, gradient = objective(experiment=experiment, stage=0, workers=1)({"vp": experiment.initial["vp"]})
last, _ = objective(experiment, -1, 2)({"vp": experiment.initial["vp"].tolist()})
print(value, np.linalg.norm(gradient["vp"]), last)

result = invert(experiment=experiment, out="first", workers=1, restart=False)
again = invert(experiment, "first", 2, True)
assert np.array_equal(result.final["vp"], again.final["vp"])
assert result.folder == Path("first")
assert (result.folder / "older/1/inversion.h5").exists()
assert invert(experiment).folder == Path("runs/frequency")
print(result.summary["rms_error"]["vp"]["final"], result.summary["iterations"])

try:
    load("time.toml", ["grid.spaceing=5"])
except InputError as error:
    print("spacing" in str(error))
