"""The memory that a run takes beside its solvers."""

import math

from fwi_cli.experiment.budget import PROGRAM_BYTES
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.experiment.ground import is_curved
from fwi_cli.physics.mesh import Mesh

CURVED_BYTES_A_NODE = 600  # the resampling weights of two meshes
INVERSION_BYTES_A_NODE = 300  # the optimiser's vectors and the kept models, for each parameter


def fixed_bytes(experiment: Experiment, mesh: Mesh, inverting: bool) -> float:
    nodes = math.prod(experiment.grid.shape) * len(experiment.inverted)
    curved = is_curved(experiment.config) * CURVED_BYTES_A_NODE * mesh.nodes
    return curved + PROGRAM_BYTES + 60 * experiment.geometry.traces + inverting * INVERSION_BYTES_A_NODE * nodes


def records_bytes(experiment: Experiment, samples: int, in_memory: bool = False) -> float:
    """The observed records, a stage's filtered copy, and its modelled ones. The user's may stay on disk."""
    whole = (20.0 if experiment.config.numerics.precision == "double" else 10.0) * experiment.geometry.traces * samples
    on_disk = experiment.budget.remote or (experiment.observed and not in_memory)
    return min(whole, 3 * experiment.budget.for_records) if on_disk else whole
