"""One step in 2D, where density varies: p⁺ = 2p − p⁻ − c Dᵀ b D p, with c = ρ (v dt / h)², b = 1/ρ and a staggered D.

A flux with index i lies between nodes i − 1 and i. The absorbing layers divide the fluxes, and their divergence, by s.
"""

from typing import Any, NamedTuple

from fwi_cli.compute.jit import Array, Pointer, inlined
from fwi_cli.compute.simd import load, pointer, store, width
from fwi_cli.physics.acoustic.absorbing import FILTER_VECTORS, OF_NODE, Layers
from fwi_cli.physics.acoustic.boxes import CORRELATE, IGNORE, KEEP, SCATTER, Box, combine, mirror, offsets
from fwi_cli.physics.acoustic.layout import HALO
from fwi_cli.physics.vectors import Weights, apply_filter, difference

STATE_FIELDS = 8  # two of pressure; for each axis two memories of its layers, and its flux


class Scheme(NamedTuple):
    courant2: Array
    buoyancies: Array  # [axis, size]
    derivative: Weights  # of the nodes ½, 1½, ... cells away
    layers: Layers
    imaged: bool  # whether snapshots and images have fields for density
    plane: int
    stride: int
    tile: tuple[int, int]  # larger than the mesh, as a step has several passes
    free_surface: bool
    silence: float


@inlined
def _in_layers(action: Any, scheme: Scheme, state: Array, p: Pointer, other: Pointer, box: Box) -> None:
    size, stride, lanes = state.shape[1], scheme.stride, width(p)
    for axis in range(2):
        along = 2 * axis
        filters, inner = pointer(scheme.layers.filters[along], 0), scheme.layers.inner[along]
        own = (
            pointer(state, (2 + 3 * axis) * size),
            pointer(scheme.buoyancies, axis * size),
            size,
            1 if axis else stride,
        )
        for far in range(2):
            first, stop = box[2 * along], box[2 * along + 1]
            first, stop = (max(first, inner[1]), stop) if far else (first, min(stop, inner[0]))
            part = (box[0], box[1], first, stop) if axis else (first, stop, box[4], box[5])
            for z in range(part[0], part[1]):
                for vector in range(part[2], part[3]):
                    i, place = (HALO + z) * stride + vector * lanes, vector if axis else z
                    action(scheme, p, other, own, i, pointer(filters, FILTER_VECTORS * lanes * place))


@inlined
def _filter_flux(scheme: Scheme, p: Pointer, other: Pointer, own: Any, i: int, filters: Pointer) -> None:
    memories, _, size, _ = own
    flux = load(memories, 2 * size + i)
    store(memories, 2 * size + i, flux + apply_filter(memories, i, filters, flux))


@inlined
def _filter_divergence(scheme: Scheme, p: Pointer, other: Pointer, own: Any, i: int, filters: Pointer) -> None:
    memories, _, size, step = own
    divergence = difference(pointer(memories, 2 * size), i + step, step, scheme.derivative)
    extra = apply_filter(pointer(memories, size), i, pointer(filters, OF_NODE * width(p)), divergence)
    store(other, i, load(other, i) + load(pointer(scheme.courant2, 0), i) * extra)


@inlined
def _filter_pressure(scheme: Scheme, p: Pointer, other: Pointer, own: Any, i: int, filters: Pointer) -> None:
    """With `_add_filtered_flux`, the transpose of `_filter_divergence`."""
    apply_filter(pointer(own[0], own[2]), i, pointer(filters, OF_NODE * width(p)), load(p, i))


@inlined
def _add_filtered_flux(scheme: Scheme, p: Pointer, other: Pointer, own: Any, i: int, filters: Pointer) -> None:
    memories, buoyancy, size, step = own
    extra = load(buoyancy, i) * difference(pointer(memories, size), i, step, scheme.derivative)
    store(memories, 2 * size + i, load(memories, 2 * size + i) + extra)


@inlined
def _add_slopes(targets: Any, factors: Any, field: Pointer, scheme: Scheme, box: Box, kept: int) -> None:
    """For each axis: target = kept * target + factor * D field."""
    for z in range(box[0], box[1]):
        for i in offsets(scheme, box, z, 0, width(field)):
            down = load(factors[0], i) * difference(field, i, scheme.stride, scheme.derivative)
            across = load(factors[1], i) * difference(field, i, 1, scheme.derivative)
            store(targets[0], i, load(targets[0], i) + down if kept else down)
            store(targets[1], i, load(targets[1], i) + across if kept else across)


@inlined
def step(scheme: Scheme, state: Array, p: Pointer, other: Pointer, box: Box, forward: bool, job: Any) -> None:
    """`job` is what to do, with the snapshots and the images. Their later fields are the incident p, and for each axis.

    CORRELATE adds the adjoint flux times D p to the images; SCATTER adds the images times D p to the fluxes.
    """
    size, stride, c = state.shape[1], scheme.stride, pointer(scheme.courant2, 0)
    due, incident = job[0] if scheme.imaged else IGNORE, pointer(job[1], size)
    images = pointer(job[2], size), pointer(job[2], 2 * size)
    fluxes = (pointer(state, 4 * size), pointer(state, 7 * size))
    if scheme.free_surface:
        mirror(p, scheme, box, HALO - 2, -1)
    if due == KEEP:  # with all that D reaches from inside the box
        combine(incident, p, 0, p, scheme, (box[0] - 4, box[1] + 4, 0, 1, box[4] - 1, box[5] + 1))
    _add_slopes(fluxes, (pointer(scheme.buoyancies, 0), pointer(scheme.buoyancies, size)), p, scheme, box, 0)
    if due == SCATTER:
        _add_slopes(fluxes, images, incident, scheme, box, 1)
    if not forward:
        _in_layers(_filter_pressure, scheme, state, p, other, box)
        _in_layers(_add_filtered_flux, scheme, state, p, other, box)
    _in_layers(_filter_flux, scheme, state, p, other, box)
    if due == CORRELATE:
        _add_slopes(images, fluxes, incident, scheme, box, 1)
    if scheme.free_surface:
        mirror(fluxes[0], scheme, box, HALO - 1, 1)
    for z in range(box[0], box[1]):
        for i in offsets(scheme, box, z, 0, width(p)):
            down = difference(fluxes[0], i + stride, stride, scheme.derivative)
            across = difference(fluxes[1], i + 1, 1, scheme.derivative)
            store(other, i, 2 * load(p, i) - load(other, i) + load(c, i) * (down + across))
    if forward:
        _in_layers(_filter_divergence, scheme, state, p, other, box)
