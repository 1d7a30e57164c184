"""The frequency-domain solver against exact solutions and physical identities."""

import numpy as np
import psutil
import pytest
from helpers import block_model, fixed_spread, green, marmousi, relative_error

from fwi_cli.compute.workers import Workers
from fwi_cli.earth.grid import Grid
from fwi_cli.errors import RunError
from fwi_cli.physics.helmholtz import multifrontal, stencil
from fwi_cli.physics.helmholtz.solver import HelmholtzSolver
from fwi_cli.physics.mesh import Mesh
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.wavelets import Impulse, Ricker

GRID = Grid(10.0, (81, 201))
UNIFORM = {"vp": np.full(GRID.shape, 2000.0)}
SCATTERED = fixed_spread([[403.3, 604.7]], np.random.default_rng(0).uniform([0, 700], [800, 2000], (100, 2)))


def solver(geometry, frequency, grid=GRID, spacing=None, free=False, double=False, velocities=(2000, 2700)):
    mesh = Mesh(grid, spacing or grid.spacing, (stencil.ABSORBING_CELLS,) * 2, free)
    return HelmholtzSolver(mesh, geometry, np.array([frequency]), Impulse(), velocities, Workers(1), double)


@pytest.mark.parametrize(("points", "limit"), [(4, 0.02), (5, 0.01), (10, 0.002), (200, 0.005)])
def test_every_off_node_trace_matches_the_hankel_function(points, limit):
    frequency = 200 / points
    found = solver(SCATTERED, frequency).forward(UNIFORM)[:, 0]
    assert np.abs(found / green(frequency, 2000, SCATTERED.offsets) - 1).max() < limit


def test_waves_that_graze_the_absorbing_layer_are_right():
    geometry = fixed_spread([[0, 0]], [[3, x] for x in range(100, 2001, 50)])
    found = solver(geometry, 20.0).forward(UNIFORM)[:, 0]
    assert np.abs(found / green(20, 2000, geometry.offsets) - 1).max() < 0.005


def test_phase_error_falls_faster_than_fourth_order():
    def error(kh):
        c0, c1, _ = stencil.weights(np.array([[kh**2]]))[0, 0]
        return abs(np.arccos(1 - c0 / c1 / 2) / kh - 1)

    assert error(1.5) < 3e-5
    assert error(0.75) < error(1.5) / 16


@pytest.mark.parametrize("depth", [3.0, 10.0, 27.0])
@pytest.mark.parametrize("spacing", [10.0, 23.0])
def test_a_free_surface_gives_the_image_solution(depth, spacing):
    geometry = fixed_spread([[depth, 204.7]], SCATTERED.receivers)
    mirrored = np.linalg.norm(geometry.receivers - [-depth, 204.7], axis=1)
    exact = green(15, 2000, geometry.offsets) - green(15, 2000, mirrored)
    assert relative_error(solver(geometry, 15.0, spacing=spacing, free=True).forward(UNIFORM)[:, 0], exact) < 0.01


def test_halving_the_spacing_or_moving_6000_km_keeps_the_traces():
    expected = solver(SCATTERED, 20.0).forward(UNIFORM)
    fine = Grid(5.0, (161, 401))
    assert relative_error(solver(SCATTERED, 20.0, fine).forward({"vp": np.full(fine.shape, 2000.0)}), expected) < 2e-3
    moved = fixed_spread(SCATTERED.sources + 6e6, SCATTERED.receivers + 6e6)
    assert relative_error(solver(moved, 20.0, Grid(10.0, GRID.shape, (6e6, 6e6))).forward(UNIFORM), expected) < 1e-5


def test_a_coarsened_mesh_gives_the_fine_data_in_marmousi():
    vp = marmousi()
    geometry = fixed_spread([[190, 2003]], [[190, x] for x in range(2300, 7200, 80)])
    fine, coarse = (
        solver(geometry, 6.0, Grid(10.0, vp.shape), spacing, velocities=(1500, 4700)).forward({"vp": vp})
        for spacing in (10.0, 50.0)
    )
    assert relative_error(coarse, fine) < 0.02


def test_shots_with_their_own_receivers_sum_to_the_separate_gradients():
    model, rng = {"vp": block_model()}, np.random.default_rng(1)
    counts = [5, 3, 1] * 17  # more shots than one group holds
    receivers = rng.uniform(0, 440, (sum(counts), 2))
    receivers[1] = receivers[0]
    geometry = Geometry(rng.uniform(0, 440, (51, 2)), receivers, np.repeat(np.arange(51), counts))

    def evaluate(part):
        energy = lambda _, data: (np.vdot(data, data).real / 2, data)  # noqa: E731
        return solver(part, 12.0, Grid(10.0, (45, 80)), double=True).evaluate(model, energy)

    together, apart = evaluate(geometry), [evaluate(geometry.single_shot(shot)) for shot in range(51)]
    assert together.value == pytest.approx(sum(each.value for each in apart), rel=1e-10)
    assert relative_error(together.gradient["vp"], sum(each.gradient["vp"] for each in apart)) < 1e-9


def test_a_spoiled_factorisation_is_redone_in_double_precision(monkeypatch):
    expected = solver(SCATTERED, 20.0, double=True).forward(UNIFORM)
    factorise, spoiled = multifrontal._factorise, [np.complex64]

    def spoil(entries, *rest):
        factorise(entries + np.float32(1e-3) if entries.dtype in spoiled else entries, *rest)

    monkeypatch.setattr(multifrontal, "_factorise", spoil)
    assert relative_error(solver(SCATTERED, 20.0).forward(UNIFORM), expected) < 1e-12
    spoiled.append(np.complex128)
    with pytest.raises(RunError, match="no accurate solution"):
        solver(SCATTERED, 20.0).forward(UNIFORM)


def test_a_hundred_factorisations_leak_nothing():
    repeated, sizes = solver(SCATTERED, 20.0), []
    for _ in range(105):
        repeated.evaluate(UNIFORM, lambda _, data: (0.0, data))
        sizes.append(psutil.Process().memory_info().rss)
    assert sizes[-1] - sizes[4] < 20e6  # one factorisation takes 10 MB


def test_the_ricker_spectrum_is_the_transform_of_the_wavelet():
    time, frequencies = np.arange(2000) * 1e-3, np.array([3.0, 10.0, 24.0])
    phase = (np.pi * 10 * (time - 0.2)) ** 2
    transform = np.exp(-2j * np.pi * np.outer(frequencies, time)) @ ((1 - 2 * phase) * np.exp(-phase)) * 1e-3
    wavelet = Ricker(10.0, 0.2)
    np.testing.assert_allclose(wavelet.spectrum(frequencies), transform, rtol=1e-8)
    np.testing.assert_allclose(
        np.abs(wavelet.spectrum(np.array(wavelet.band(0.1)))), 0.1 * abs(transform[1]), rtol=0.02
    )
