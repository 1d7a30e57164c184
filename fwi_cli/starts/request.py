"""The one function type of all starts."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from fwi_cli.compute.workers import Workers
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.experiment.inputs import Inputs

KEY = "model.initial.vp"


class Request(NamedTuple):
    workers: Workers
    kept: Path | None = None  # a model.h5, whose start serves if it was made from the same data in the same way
    say: Callable[[str], object] = id


# From its table in the file, and all else that the file gives, to the experiment with that start.
Start = Callable[[Any, Inputs, Request], Experiment]
