"""What the time-domain kernels share. Each works on a vector's worth of columns of a flat field."""

from fwi_cli.compute.jit import Pointer, Register, inlined
from fwi_cli.compute.simd import load, store, width
from fwi_cli.physics.mesh import STATION_RADIUS

TAP_ROWS = 2 * STATION_RADIUS

Weights = tuple[float, ...]


@inlined
def difference(field: Pointer, i: int, step: int, weights: Weights) -> Register:
    """The staggered derivative between elements i − step and i. `weights` are those of the values ½, 1½, ... away."""
    total = weights[0] * (load(field, i) - load(field, i - step))
    for k in range(1, len(weights)):
        total += weights[k] * (load(field, i + k * step) - load(field, i - (k + 1) * step))
    return total


@inlined
def apply_filter(memory: Pointer, i: int, filters: Pointer, value: Register) -> Register:
    """One step of a recursive filter. `filters` are a vector of decays and one of gains."""
    filtered = load(filters, 0) * load(memory, i) + load(filters, width(filters)) * value
    store(memory, i, filtered)
    return filtered
