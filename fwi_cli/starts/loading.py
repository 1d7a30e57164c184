"""Loading an experiment, with its start made from the data if it asks for that."""

import importlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fwi_cli.compute.workers import single_threaded_blas
from fwi_cli.experiment.experiment import Experiment, build_experiment
from fwi_cli.experiment.inputs import read_inputs, reading
from fwi_cli.starts.request import Request, Start

# By kind: the module whose `make` is its `Start`. Each is imported when it is wanted, as it brings its own kernels.
STARTS = {kind: f"fwi_cli.starts.{kind}" for kind in ("tomography", "velocity_analysis", "search")}


def load_experiment(source: Path | Mapping[str, Any], settings: Sequence[str], request: Request) -> Experiment:
    inputs = read_inputs(source, settings, request.purpose)
    spec = inputs.config.model.initial.vp
    with reading(inputs.path, inputs.config), single_threaded_blas():
        if (kind := getattr(spec, "kind", None)) not in STARTS:
            return build_experiment(inputs)
        make: Start = importlib.import_module(STARTS[kind]).make
        return make(spec, inputs, request)
