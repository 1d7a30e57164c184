"""The time-domain solver against exact solutions, another code and the frequency solver."""

import numpy as np
import pytest
from helpers import IN_TIME, ROOT, block_model, exact_traces, fixed_spread, plan_of, relative_error

from fwi_cli.compute.workers import Workers
from fwi_cli.earth.grid import Grid
from fwi_cli.physics.equations import wave_equation
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.pml import absorbing_cells
from fwi_cli.physics.time_domain import checkpoints
from fwi_cli.physics.time_domain.equation import Setup
from fwi_cli.physics.time_domain.sampling import SampledInTime
from fwi_cli.physics.time_domain.solver import TimeDomainSolver
from fwi_cli.survey.wavelets import Ricker

GRID = Grid(10.0, (61, 101))
SCATTERED = fixed_spread([[203.3, 104.7]], np.random.default_rng(0).uniform([0, 200], [600, 1000], (20, 2)))
TIMES = 0.004 * np.arange(250)


def solver(geometry, wavelet, times=TIMES, grid=GRID, spacing=None, free=False, fastest=2000, **options):
    spacing = spacing or grid.spacing
    mesh = Mesh(grid, spacing, absorbing_cells(grid, spacing), free)
    setup = Setup(mesh, fastest, 9000, **options)
    return TimeDomainSolver(
        wave_equation("acoustic", setup), SampledInTime(times, wavelet, setup.double), geometry, Workers(1)
    )


def uniform(grid=GRID, velocity=2000.0):
    return {"vp": np.full(grid.shape, velocity)}


def worst_trace(found, exact):
    return max(map(relative_error, found, exact))


@pytest.mark.parametrize(
    ("order", "frequency", "spacing", "limit"),
    [(8, 15, 10, 0.003), (8, 8, 25, 0.005), (4, 8, 10, 0.01), (2, 3, 10, 0.02)],
)
def test_every_off_node_trace_matches_the_exact_one(order, frequency, spacing, limit):
    wavelet, times = Ricker(frequency, 1.4 / frequency), 0.004 * np.arange(350)
    found = solver(SCATTERED, wavelet, times, spacing=spacing, order=order).forward(uniform())
    assert worst_trace(found, exact_traces(frequency, wavelet.delay, times, SCATTERED.offsets, 2000)) < limit


def test_the_spectral_element_seismogram_is_matched(reference_data):
    times, expected = np.loadtxt(reference_data / "references/acoustic_2d/AA.S0001.PRE.semp").T
    velocity, geometry = 3297.849, fixed_spread([[53, 204]], [[553, 704]])
    found = solver(geometry, Ricker(18, -times[0]), times - times[0], fastest=velocity).forward(
        uniform(velocity=velocity)
    )
    assert relative_error(found[0] / velocity**2, expected) < 0.01


@pytest.mark.parametrize(("frequency", "fastest"), [(4, 2000), (10, 2000), (10, 5000)])
@pytest.mark.parametrize("turned", [False, True])
def test_the_layers_return_under_a_hundredth_of_waves_that_graze_them_for_7_km(frequency, fastest, turned):
    axes = slice(None, None, -1 if turned else 1)
    grid, times = Grid(10.0, (20, 722)[axes]), 0.008 * np.arange(520)
    geometry = fixed_spread([[3.3, 4.7][axes]], [[7, x][axes] for x in range(200, 7201, 1000)])
    found = solver(geometry, Ricker(frequency, 0.35), times, grid, fastest=fastest).forward(uniform(grid))
    exact = exact_traces(frequency, 0.35, times, geometry.offsets, 2000)
    assert (np.abs(found - exact).max(axis=1) / np.abs(exact).max(axis=1)).max() < 0.01


@pytest.mark.parametrize(("depth", "spacing"), [(3.0, 10), (27.0, 10), (3.0, 19)])
def test_a_free_surface_gives_the_image_solution(depth, spacing):
    geometry = fixed_spread([[depth, 104.7]], SCATTERED.receivers)
    mirrored = np.linalg.norm(geometry.receivers - [-depth, 104.7], axis=1)
    exact = exact_traces(10, 0.14, TIMES, geometry.offsets, 2000) - exact_traces(10, 0.14, TIMES, mirrored, 2000)
    assert (
        relative_error(solver(geometry, Ricker(10, 0.14), spacing=spacing, free=True).forward(uniform()), exact) < 0.01
    )


def test_a_wavelet_that_begins_before_time_zero_is_whole():
    found = solver(SCATTERED, Ricker(12, 0.0)).forward(uniform())
    assert worst_trace(found, exact_traces(12, 0, TIMES, SCATTERED.offsets, 2000)) < 0.003


@pytest.mark.parametrize(("order", "with_density"), [(2, False), (4, False), (8, False), (4, True), (8, True)])
@pytest.mark.parametrize("free", [False, True])
def test_energy_does_not_grow_over_50000_steps_at_high_contrast(order, with_density, free):
    grid = Grid(10.0, (30, 40))
    model = {"vp": np.random.default_rng(1).choice([1500.0, 6000.0], (10, 10)).repeat(3, 0).repeat(4, 1)}
    if with_density:
        model["rho"] = np.random.default_rng(2).choice([300.0, 3000.0], (10, 10)).repeat(3, 0).repeat(4, 1)
    stepper = solver(
        fixed_spread([[95, 205]], [[0, 0]]),
        Ricker(10, 0.14),
        np.linspace(0, 60, 20),
        grid,
        free=free,
        fastest=6000,
        order=order,
    )
    times = stepper.time_step(model) * np.array([300, 10_000, 30_000, 50_000])
    early, *late = (np.linalg.norm(field) for field in stepper.wavefields(model, times))
    assert max(late) < 0.5 * early  # light blocks trap waves for long
    assert late[-1] < max(0.2 * late[0], 1e-5 * early)


def test_checkpoints_leave_the_gradient_as_it_is(monkeypatch):
    grid, model, gradients = Grid(10.0, (45, 80)), {"vp": block_model()}, []
    for segments in (1, 2, 7):
        monkeypatch.setattr(checkpoints, "fewest_segments", lambda *_, count=segments: count)
        stepper = solver(fixed_spread([[25, 305]], [[31, 90], [31, 700]]), Ricker(12, 0.12), TIMES[:171], grid)
        gradients.append(stepper.evaluate(model, lambda _, data: (0.0, data)).gradient["vp"])
    np.testing.assert_array_equal(gradients[1], gradients[0])
    np.testing.assert_array_equal(gradients[2], gradients[0])


def test_the_two_solvers_agree_on_marmousi_at_5_hz():
    config, shots = ROOT / "configs/marmousi_time.toml", ["survey.sources.x=[1003, 5000]", "survey.duration=8"]
    records = plan_of(config, *shots, workers=2).model_data()
    spectra = plan_of(config, *shots, "physics.domain=frequency", "inversion={stages=[{frequencies=[5]}]}").observed()
    assert relative_error(records.spectra(np.array([5.0])).values, spectra.values) < 0.01


@pytest.mark.parametrize("form", ["columns", "column", "npy"])
def test_a_wavelet_from_a_file_gives_the_rickers_records(small, form):
    times = 0.002 * np.arange(100)
    phase = (np.pi * 18 * (times - Ricker.causal_delay(18))) ** 2
    values, path = (1 - 2 * phase) * np.exp(-phase), small.parent / ("w.npy" if form == "npy" else "w.txt")
    (np.save if form == "npy" else np.savetxt)(path, np.c_[times, values] if form == "columns" else values)
    from_file = plan_of(small, *IN_TIME, f'survey.wavelet={{file="{path.name}"}}').model_data()
    assert relative_error(from_file.values, plan_of(small, *IN_TIME).model_data().values) < 1e-3


def test_the_frequency_solver_makes_the_same_records_without_wrap_around(small):
    short = [*IN_TIME, "survey.duration=0.25", "survey.receivers.z=200", "physics.top=free"]
    synthesised = plan_of(small, *short, "physics.domain=frequency", "inversion={}").model_data()
    assert relative_error(synthesised.values, plan_of(small, *short).model_data().values) < 0.01
