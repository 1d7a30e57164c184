"""The time-stepping kernel against a plain NumPy twin, and its transpose."""

import functools

import numpy as np
import pytest
from helpers import DENSITY, IN_TIME, RUGGED, relative_error

import fwi_cli
from fwi_cli.compute.simd import aligned_zeros
from fwi_cli.earth.grid import Grid
from fwi_cli.physics import pml
from fwi_cli.physics.acoustic import stencils, wave
from fwi_cli.physics.acoustic.layout import Layout
from fwi_cli.physics.acoustic.schemes import UniformDensity, VariableDensity
from fwi_cli.physics.acoustic.taps import Taps
from fwi_cli.physics.acoustic.wave import Propagator
from fwi_cli.physics.medium import Medium
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.time_domain.equation import Setup, Shot
from fwi_cli.physics.time_domain.timing import Clock
from fwi_cli.survey.wavelets import Ricker

SOURCE, RECEIVERS = np.array([[13.0, 47.0]]), np.array([[0.0, 0.0], [25.0, 301.0], [25.0, 355.0], [170.0, 90.0]])


def weights_on(mesh, positions):
    """[station, z, ...]."""
    fields = np.zeros((len(positions), *mesh.shape))
    for field, nodes, weights in zip(fields, *mesh.station_stencils(positions), strict=True):
        np.add.at(field, np.ix_(*nodes), functools.reduce(np.multiply.outer, weights))
    return fields


def plain_leapfrog(physics, clock, source):
    """The pressure [step, z, x] or [step, z, y, x]."""
    mesh, medium, memory = physics.layout.mesh, physics.medium, {}
    ratio, density = clock.step / mesh.spacing, 1.0 if medium.density is None else medium.density
    axes = range(len(mesh.shape))

    def stretch(field, axis, shift):
        """(1/s − 1) field."""
        at, cells = np.arange(mesh.shape[axis]) + shift, mesh.absorbing[axis]
        top = 0 * at if axis == 0 and mesh.free_surface else cells - 1 - at
        depth = np.clip(np.maximum(top, at - mesh.shape[axis] + cells) / cells, 0, 1)
        damping = np.expand_dims(2500 * ratio * pml.HEIGHT * depth**pml.POWER, [k for k in axes if k != axis])
        kept = (1 - pml.SHIFT * clock.top * clock.step) * memory.get((axis, shift), 0)
        memory[axis, shift] = (kept - damping * field) / (1 + damping)
        return memory[axis, shift]

    def along(matrix, field, axis):
        return (field.swapaxes(axis, -1) @ matrix.T).swapaxes(axis, -1)

    @functools.cache
    def as_matrix(weights, first, axis):
        """Weights of the nodes from `first` on, with the field odd about a free surface."""
        count = mesh.shape[axis]
        wide = sum(weight * np.eye(count, count + 5, 5 + first + k) for k, weight in enumerate(weights))
        if axis == 0 and mesh.free_surface:
            wide[:, 5:9] -= wide[:, 3::-1]
        return wide[:, 5:]

    def uniform_force(p, axis):
        stencil = physics.stencil
        a = stencils.first_derivative(stencil)
        derivative, reach = as_matrix(tuple(a), 0, axis), np.arange(len(a))
        slope = along(derivative, p, axis)
        extra = stretch(slope, axis, reach**2 @ a / (2 * reach @ a))
        plain = along(as_matrix((*stencil[:0:-1], *stencil), 1 - len(stencil), axis), p, axis)
        inner = plain - along(derivative.T, extra, axis)
        return inner + stretch(inner, axis, 0)

    def variable_force(p, axis):
        half = np.array([1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168])
        derivative = as_matrix((*-half[::-1], *half), -4, axis)
        before = np.take(density, np.maximum(np.arange(mesh.shape[axis]) - 1, 0), axis)
        flux = 2 / (density + before) * along(derivative, p, axis)
        divergence = -along(derivative.T, flux + stretch(flux, axis, -0.5), axis)
        return divergence + stretch(divergence, axis, 0)

    force = uniform_force if medium.density is None else variable_force
    source = weights_on(mesh, source)[0] * mesh.spacing ** (2 - len(mesh.shape))
    history = [np.zeros(mesh.shape)] * 2
    for strength in clock.source:
        p = history[-1]
        history.append(
            2 * p
            - history[-2]
            + ratio**2 * density / medium.slowness2 * (strength * source + sum(force(p, axis) for axis in axes))
        )
    return np.array(history[1:])


@pytest.mark.parametrize(
    ("kind", "order", "spacing"),
    [
        (UniformDensity, 2, 10),
        (UniformDensity, 4, 10),
        (UniformDensity, 8, 10),
        (UniformDensity, 8, 11),
        (VariableDensity, 8, 10),
    ],
)
@pytest.mark.parametrize("free", [False, True])
def test_the_kernel_matches_its_twin(kind, order, spacing, free):
    vp, rho = np.random.default_rng(0).uniform(1800, 2500, (2, 18, 37))
    mesh = Mesh(Grid(10.0, vp.shape), spacing, (11, 10), free)
    compare(kind, order, mesh, {"vp": vp} | ({"rho": rho} if kind is VariableDensity else {}), SOURCE, RECEIVERS, 0.3)


@pytest.mark.parametrize(("free", "depths"), [(False, [25.0] * 4), (True, [0.0, 25.0, 31.0, 70.0])])
def test_the_kernel_matches_its_twin_in_3d(free, depths):
    """In several tiles along z and y. Stations at one depth share taps in another way than those at several."""
    vp = np.random.default_rng(0).uniform(1800, 2500, (8, 26, 70))
    mesh, source = Mesh(Grid(10.0, vp.shape, (0.0,) * 3), 10.0, (6, 5, 7), free), np.array([[13.0, 160.0, 47.0]])
    receivers = np.column_stack([depths * 4, np.linspace(0, 52, 16), [0.0, 31.0, 35.0, 40.0] * 4])
    compare(UniformDensity, 8, mesh, {"vp": vp}, source, receivers, 0.12)


def compare(kind, order, mesh, model, source, receivers, duration):
    times = np.linspace(0, duration, 31)
    layout, clock = Layout(mesh, np.float64), Clock(0.0016, Ricker(15.0, 0.09), times, np.float64)
    physics = kind(layout, order, Medium(mesh, model))
    propagator = Propagator(physics, Setup(mesh, 2500, np.inf, order, double=True), clock.step, clock.top)
    shot = Shot(Taps(layout, source), Taps(layout, receivers), None, 1)

    def zeros(*shape):
        return aligned_zeros(shape, float)

    record, kept = zeros(clock.count, shot.receivers.channels), zeros(-(-clock.count // 3), 1, layout.size)
    incident = propagator.incident(shot, clock, record, zeros, True)
    incident.keep(range(0, clock.count, 3), kept)
    traces = incident.scale * shot.receivers.across @ clock.resample(record)
    snapshots = incident.scale * np.array([layout.nodes(field) for field in kept[:, 0]])
    history = plain_leapfrog(physics, clock, source)
    assert relative_error(snapshots, np.diff(history, 2, axis=0, prepend=0)[::3]) < 1e-10
    sampled = weights_on(mesh, receivers).reshape(len(receivers), -1) @ history[:-1].reshape(clock.count, -1).T
    assert relative_error(traces, clock.resample(sampled.T)) < 1e-10


@pytest.mark.parametrize("stencil", [*map(np.array, stencils.TAYLOR.values()), stencils.tuned_stencil()])
def test_the_first_derivative_squares_to_the_stencil(stencil):
    a = stencils.first_derivative(stencil)
    np.testing.assert_allclose(-np.correlate(a, a, "full")[len(a) - 1 :], stencil, atol=1e-12)


def test_the_stability_limits_are_singhs():
    limits = [stencils.courant_limit(np.array(stencils.TAYLOR[order]), 2) for order in (2, 4)]
    assert limits == pytest.approx([(1 / 2) ** 0.5, (3 / 8) ** 0.5])


def volume(duration, *settings):
    """A fast layer at depth, whose echo comes back as the shorter record ends."""
    vp = np.where(np.arange(90) < 22, 2000.0, 4000.0)[:, None, None] * np.ones((90, 30, 24))
    stations = {"sources": {"x": 100.0, "y": 130.0, "z": 20.0}, "receivers": {"x": [9.0, 200.0], "y": 31.0, "z": 33.0}}
    survey = stations | {"wavelet": {"kind": "ricker", "frequency": 14.0}, "duration": duration, "interval": 0.004}
    model = {"true": {"vp": vp}, "initial": {"vp": 0.98 * vp}}
    tree = {"grid": {"spacing": 10.0}, "model": model, "survey": survey, "physics": {"domain": "time"}}
    return fwi_cli.load(tree | {"inversion": {"stages": [{}]}}, settings)


@pytest.mark.parametrize("top", ["absorbing", "free"])
def test_skipping_what_cannot_be_heard_in_time_changes_no_record(top):
    short, long = (fwi_cli.forward(volume(duration, f"physics.top={top}")).traces for duration in (0.34, 0.6))
    assert np.abs(short[:, -10:]).max() > 0.03 * np.abs(short).max()
    np.testing.assert_allclose(short, long[:, : short.shape[1]], atol=2e-4 * np.abs(short).max())


@pytest.mark.parametrize("settings", [[], DENSITY, RUGGED, ["physics.top=free", "survey.receivers.z=4"]])
def test_single_precision_skips_nothing_that_double_precision_records(small, settings):
    single, double = (
        fwi_cli.forward(fwi_cli.load(small, [*IN_TIME, *settings, "survey.duration=0.4", f"numerics.precision={each}"]))
        for each in ("single", "double")
    )
    assert relative_error(single.traces[:, -20:], double.traces[:, -20:]) < 1e-4


def test_threads_that_share_a_shot_give_the_same_gradient(monkeypatch):
    cuts, plain = set(), wave.slabs_and_seams
    monkeypatch.setattr(wave, "slabs_and_seams", lambda *given: cuts.add(len(plain(*given)[1])) or plain(*given))
    experiment = volume(0.5, "numerics.coarsen=false")
    alone, shared = (fwi_cli.objective(experiment, workers=n)(experiment.initial) for n in (1, 3))
    assert cuts == {0, 1, 2}
    assert alone[0] == shared[0]
    np.testing.assert_array_equal(alone[1]["vp"], shared[1]["vp"])
