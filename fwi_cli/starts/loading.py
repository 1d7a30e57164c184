"""Loading an experiment, with its start made from the data if it asks for that."""

import importlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fwi_cli.compute.workers import single_threaded_blas
from fwi_cli.config.parser import flattened, shown
from fwi_cli.experiment.experiment import Experiment, build_experiment
from fwi_cli.experiment.inputs import read_config, read_inputs, reading
from fwi_cli.starts.field_defaults import completed
from fwi_cli.starts.request import Request, Start

# By kind: the module whose `make` is its `Start`. Each is imported when it is wanted, as it brings its own kernels.
STARTS = {kind: f"fwi_cli.starts.{kind}" for kind in ("tomography", "velocity_analysis", "search", "dispersion")}


def load_experiment(source: Path | Mapping[str, Any], settings: Sequence[str], request: Request) -> Experiment:
    described = read_config(source, settings)
    with reading(described.path, described.config), single_threaded_blas():
        described, chosen, measured = completed(described)
        inputs, start = read_inputs(described, request.purpose, request.workers.remote), described.config.model.initial
        inputs.notes.extend(
            f"From the records: {key} = {shown(value)[:300]}" for key, value in flattened(chosen).items()
        )
        for spec in (start.vs, start.vp):
            if (kind := getattr(spec, "kind", None)) in STARTS:
                make: Start = importlib.import_module(STARTS[kind]).make
                return make(spec, inputs, request._replace(dispersion=measured))
        return build_experiment(inputs)
