"""One step where density is uniform: p⁺ = 2p − p⁻ + c L p, with c = (v dt / h)² and a symmetric stencil L."""

from typing import Any, NamedTuple

from fwi_cli.compute.jit import Array, Pointer, Register, inlined
from fwi_cli.compute.simd import load, pointer, side_sums, store, width
from fwi_cli.physics.acoustic.absorbing import (
    Layers,
    absorb,
    begin_transposed,
    behind_in_x,
    behind_in_z,
    end_transposed,
)
from fwi_cli.physics.acoustic.boxes import Box, mirror, offsets
from fwi_cli.physics.acoustic.layout import HALO
from fwi_cli.physics.vectors import Weights

STATE_FIELDS = 6  # two of pressure, and two for each axis's layers


class Scheme(NamedTuple):
    courant2: Array
    stencil: Weights
    derivative: Weights
    along_z: Layers
    along_x: Layers
    cuts: Array  # even rows that part a step into bands, so that its layers find their fields in cache
    stride: int
    free_surface: bool
    silence: float  # the energy of an edge of the box below which the wave has not reached it


@inlined
def _stepped(
    fields: Any, i: int, stencil: Weights, stride: int, left: Register, centre: Register, right: Register
) -> Register:
    p, other, c = fields
    sides, twice = side_sums(left, centre, right), centre + centre
    laplacian = stencil[0] * twice
    for k in range(1, len(stencil)):
        laplacian += stencil[k] * (sides[k - 1] + (load(p, i - k * stride) + load(p, i + k * stride)))
    return twice - load(other, i) + load(c, i) * laplacian


@inlined
def _sweep(fields: Any, stencil: Weights, stride: int, box: Box) -> None:
    """Two rows at a time, which share most of their loads. An odd mesh's last pair ends in the halo."""
    p, other, _ = fields
    lanes = width(p)
    for z in range(box[0], box[1], 2):
        first = (HALO + z) * stride + box[2] * lanes
        left, centre = load(p, first - lanes), load(p, first)
        left2, centre2 = load(p, first + stride - lanes), load(p, first + stride)
        for i in offsets(box, z, stride, lanes):
            right, right2 = load(p, i + lanes), load(p, i + stride + lanes)
            upper = _stepped(fields, i, stencil, stride, left, centre, right)
            lower = _stepped(fields, i + stride, stencil, stride, left2, centre2, right2)
            store(other, i, upper)
            store(other, i + stride, lower)
            left, centre, left2, centre2 = centre, right, centre2, right2


@inlined
def _cross_layers(walker: Any, scheme: Scheme, p: Pointer, other: Pointer, state: Array, box: Box) -> None:
    """Let `walker` cross each layer that the box reaches, along every line."""
    size, stride, lanes, c = state.shape[1], scheme.stride, width(p), pointer(scheme.courant2, 0)
    spans, filters = scheme.along_z
    fields = (p, other, c, pointer(state, 2 * size), pointer(state, 3 * size))
    for k in range(len(spans)):
        first, stop = max(spans[k, 0], box[0]), min(spans[k, 1], box[1])
        for i in offsets(box if stop > first else (0, 0, 0, 0), first, stride, lanes):
            path = (i, stop - first, stride, stride, 2 * lanes)
            walker(fields, path, pointer(filters, 4 * lanes * first), scheme.derivative, behind_in_z)
    spans, filters = scheme.along_x
    fields = (p, other, c, pointer(state, 4 * size), pointer(state, 5 * size))
    for k in range(len(spans)):
        first, stop = max(spans[k, 0], box[2]), min(spans[k, 1], box[3])
        for z in range(box[0], box[1] if stop > first else 0):
            path = ((HALO + z) * stride + first * lanes, stop - first, lanes, 1, 8 * stride)
            walker(fields, path, pointer(filters, 4 * lanes * first), scheme.derivative, behind_in_x)


@inlined
def step(scheme: Scheme, state: Array, p: Pointer, other: Pointer, box: Box, forward: bool, _: Any) -> None:
    if scheme.free_surface:
        mirror(p, scheme.stride, HALO - 2, -1)
    for k in range(len(scheme.cuts) - 1):
        band = (max(scheme.cuts[k], box[0]), min(scheme.cuts[k + 1], box[1]), box[2], box[3])
        _sweep((p, other, pointer(scheme.courant2, 0)), scheme.stencil, scheme.stride, band)
        if forward:
            _cross_layers(absorb, scheme, p, other, state, band)
        else:
            _cross_layers(begin_transposed, scheme, p, other, state, band)
            _cross_layers(end_transposed, scheme, p, other, state, band)
