"""The staggered solver against exact solutions, other codes' seismograms and the acoustic solvers."""

import numpy as np
import pytest
from exact_elastic import exact_records, exact_spectra
from helpers import DENSITY, ELASTIC, ELASTIC_VOLUME, HYBRID, IN_TIME, RUGGED, VOLUME, plan_of, relative_error
from scipy.interpolate import CubicSpline

import fwi_cli
from fwi_cli.physics.staggered import wave
from fwi_cli.physics.time_domain import checkpoints

SOLID = ["model={true={vp=3200, vs=1850, rho=2300}}", "inversion={}"]
PLANE = [
    *ELASTIC,
    *SOLID,
    "grid={spacing=10, shape=[50, 70]}",
    "survey.sources={x=103.3, z=87.1}",
    "survey.wavelet.frequency=16",
]
PLANE += ["survey.receivers={x=[251.7, 688, 20, 433.3], z=[12.2, 101, 477.7, 390]}"]
SPACE = [*ELASTIC_VOLUME, *SOLID, "survey.sources={x=33.3, y=171.1, z=237}", "survey.duration=0.7"]


def worst_receiver(found, exact, ndim):
    return max(map(relative_error, *(each.reshape(-1, ndim * each.shape[1]) for each in (found, exact))))


@pytest.mark.parametrize(
    ("settings", "source", "force"),
    [
        (PLANE, "force_z", 0),
        (PLANE, "force_x", 1),
        (PLANE, "explosion", None),
        (SPACE, "force_y", 1),
        (SPACE, "explosion", None),
    ],
)
def test_a_full_space_matches_the_exact_solution_off_node(small, settings, source, force):
    plan = plan_of(small, *settings, f"survey.source_type={source}")
    records = plan.model_data()
    exact = exact_records(records, plan.experiment.wavelet, 3200, 1850, 2300, force)
    assert worst_receiver(records.values, exact, plan.experiment.grid.ndim) < 0.006


@pytest.mark.parametrize(("order", "frequency"), [(2, 3), (4, 8), (6, 13), (10, 18), (12, 20)])
def test_every_order_matches_the_exact_solution(small, order, frequency):
    plan = plan_of(
        small, *PLANE, f"numerics.order={order}", f"survey.wavelet.frequency={frequency}", "survey.duration=1.2"
    )
    records = plan.model_data()
    assert (
        worst_receiver(records.values, exact_records(records, plan.experiment.wavelet, 3200, 1850, 2300, 0), 2) < 0.015
    )


def test_the_sine_cubed_wavelet_is_what_its_name_says(small):
    plan = plan_of(small, *SPACE, 'survey.wavelet={kind="sin3", frequency=9, delay=0.02}')
    times, records = np.arange(0, 0.3, 0.002), plan.model_data()
    expected = np.sin(np.pi * np.clip(9 * (times - 0.02), 0, 1)) ** 3
    np.testing.assert_allclose(plan.experiment.wavelet.samples(times), expected, atol=1e-3)
    assert (
        worst_receiver(records.values, exact_records(records, plan.experiment.wavelet, 3200, 1850, 2300, 0), 3) < 0.02
    )


def test_the_3d_reference_seismograms_are_matched(small, reference_data):
    records = plan_of(
        small,
        *SPACE,
        "model.true={vp=3297.849, vs=2222.536, rho=2000}",
        "grid={spacing=10, shape=[53, 53, 53]}",
        "survey={sources={x=3, y=7, z=11}, receivers={x=503, y=507, z=511}, duration=0.7, interval=0.002}",
        'survey.wavelet={kind="ricker", frequency=18, delay=0.1}',
        workers=2,
    ).model_data()
    for axis, found in zip("xyz", records.values, strict=True):
        times, moved = np.loadtxt(
            reference_data / f"references/elastic_3d/U{axis}_time_analytical_solution_elastic.dat"
        ).T
        used = (times[0] < records.times - 0.1) & (records.times - 0.1 < 0.78)
        error = relative_error(found[used], CubicSpline(times, moved)(records.times[used] - 0.1, 1))
        print(f"3D reference, {axis}: {error:.2%}")
        assert error < 0.01


@pytest.mark.parametrize("order", [4, 8])
def test_lambs_problem_is_matched(small, reference_data, order):
    records = plan_of(
        small,
        *PLANE,
        "model.true={vp=3200, vs=1847.5, rho=2000}",
        "grid={spacing=2.5, shape=[120, 540]}",
        "survey={sources={x=50, z=50}, receivers={x=[750, 1250], z=0}, duration=1.2, interval=0.002}",
        'survey.wavelet={kind="ricker", frequency=10, delay=0.15}',
        "physics.top=free",
        f"numerics.order={order}",
    ).model_data()
    for found, name, sign in zip((records.values[0::2], records.values[1::2]), ("Ux", "Uz"), (1, -1), strict=True):
        moved = sign * np.loadtxt(reference_data / f"references/lamb_2d/{name}_file_ascii").reshape(2, 3000)
        errors = list(map(relative_error, found, CubicSpline(5e-4 * np.arange(1, 3001), moved, 1)(records.times, 1)))
        print(f"Lamb, order {order}, {name}: {max(errors):.2%}")
        assert max(errors) < 0.03


@pytest.mark.parametrize("top", ["absorbing", "free"])
@pytest.mark.parametrize("density", [", rho=1300", ""], ids=["staggered", "for pressure alone"])
def test_3d_acoustic_records_are_the_delayed_wavelet_and_its_ghost(small, top, density):
    plan = plan_of(small, *VOLUME, f"model={{true={{vp=2400{density}}}}}", f"physics.top={top}")
    records, wavelet, exact = plan.model_data(), plan.experiment.wavelet, 0
    for sign in (1, -1) if top == "free" else (1,):
        sources = records.geometry.sources[records.geometry.shot_of_trace] * [sign, 1, 1]
        r = np.linalg.norm(records.geometry.receivers - sources, axis=1)[:, None]
        phase = (np.pi * 8 * (records.times - wavelet.delay - r / 2400)) ** 2
        exact = exact + sign * (1 - 2 * phase) * np.exp(-phase) / (4 * np.pi * r)
    assert worst_receiver(records.values, exact, 1) < 0.005


def test_a_fluid_moves_as_the_acoustic_solvers_pressure_pushes_it(small):
    """An explosion of moment m(t) is the acoustic source m''(t) / v², and ρ dv/dt = −grad p."""
    shared = [
        *DENSITY[:1],
        "model.initial={}",
        "survey.sources={x=200, z=100}",
        "physics.top=free",
        "survey.duration=1.5",
    ]
    fluid = [
        "model.true.vs=0",
        "survey.source_type=explosion",
        'survey.components=["x"]',
        "survey.receivers={x=600, z=150}",
    ]
    moved = plan_of(small, *ELASTIC, *shared, *fluid, "survey.wavelet.frequency=7").model_data()
    pushed = plan_of(small, *IN_TIME, *shared, "survey.receivers={x=[598, 602], z=150}", "survey.wavelet.frequency=7")
    frequencies, true = np.array([5.0, 8, 11]), pushed.experiment.true
    slope = np.diff(pushed.model_data().spectra(frequencies).values, axis=0) / 4
    expected = -2j * np.pi * frequencies * slope / (true["vp"][10, 20] ** 2 * true["rho"][15, 60])
    assert relative_error(moved.spectra(frequencies).values, expected) < 0.02


def test_a_vertical_force_and_a_horizontal_receiver_can_change_places_under_a_free_surface(small):
    shared = [*ELASTIC, *DENSITY, "physics.top=free", "survey.wavelet.frequency=4", "inversion={}"]
    here, there = "{x=133, z=0}", "{x=612, z=17}"
    forth = plan_of(small, *shared, f"survey.sources={here}", f"survey.receivers={there}").model_data()
    back = plan_of(small, *shared, f"survey.sources={there}", f"survey.receivers={here}", "survey.source_type=force_x")
    assert relative_error(back.model_data().values[1], forth.values[0]) < 1e-4


@pytest.mark.parametrize(("settings", "ndim"), [(PLANE, 2), (SPACE, 3)])
@pytest.mark.parametrize("frequencies", [[11], [6, 12], [10, 11, 12]])
def test_hybrid_spectra_on_a_coarsened_mesh_are_the_exact_ones(small, settings, ndim, frequencies):
    plan = plan_of(small, *settings, *HYBRID, f"inversion.stages=[{{frequencies={frequencies}}}]")
    experiment, frequencies = plan.experiment, np.array(frequencies, float)
    found = plan.domain.solver(plan.stages[0], experiment.geometry).forward(experiment.true)
    exact = exact_spectra(experiment.geometry, frequencies, 3200, 1850, 2300, 0) * experiment.wavelet.spectrum(
        frequencies
    )
    assert relative_error(found, exact) < 0.01


@pytest.mark.parametrize("more", [[], DENSITY, RUGGED], ids=["plain", "density", "rugged"])
def test_the_hybrid_gradient_is_the_frequency_solvers(small, more):
    shared = [
        *IN_TIME,
        *HYBRID,
        *more,
        "numerics.coarsen=false",
        "inversion.total_variation=0",
        "inversion.damping=1",
        "inversion.offset_power=2",
    ]
    (value, gradient), (expected, reference) = (
        fwi_cli.objective(experiment)(experiment.initial)
        for experiment in (fwi_cli.load(small, [*shared, f"physics.domain={name}"]) for name in ("hybrid", "frequency"))
    )
    assert value == pytest.approx(expected, rel=0.02)
    assert relative_error(gradient["vp"][2:-2, 2:-2], reference["vp"][2:-2, 2:-2]) < 0.04


@pytest.mark.parametrize("domain", [[], HYBRID], ids=["time", "hybrid"])
def test_a_window_acts_on_both_data_sets_and_hides_what_lies_outside_it(small, domain):
    plan = plan_of(
        small,
        *ELASTIC,
        *domain,
        "inversion.window=[0.1, 0.35]",
        "survey.duration=1.2",
        "inversion.total_variation=0",
        "numerics.coarsen=false",
    )
    observed, experiment = plan.model_data(), plan.experiment
    at_start = plan.objective(0, observed).value(experiment.initial)
    assert plan.objective(0, observed).value(experiment.true) < 1e-3 * at_start
    observed.values[:, observed.times > 0.8] += observed.values.max()
    assert plan.objective(0, observed).value(experiment.initial) == pytest.approx(at_start, rel=0.02)


def test_hybrid_memory_does_not_grow_with_the_record(small):
    short, long = (plan_of(small, *ELASTIC_VOLUME, *HYBRID, f"survey.duration={length}") for length in (1, 10))
    needs = [plan.domain.gradient_bytes(plan.stages[0], plan.experiment.geometry) for plan in (short, long)]
    assert needs[0] == needs[1]


def test_records_that_end_too_soon_for_the_hybrid_domain_get_a_warning(small):
    with pytest.warns(fwi_cli.ExperimentWarning, match="not died away"):
        fwi_cli.objective(fwi_cli.load(small, [*ELASTIC, *HYBRID, "survey.duration=0.45"]))


@pytest.mark.parametrize("settings", [[*ELASTIC_VOLUME, *HYBRID], [*VOLUME, "physics.top=free"], ELASTIC])
def test_threads_that_share_a_shot_give_the_same_gradient(small, monkeypatch, settings):
    monkeypatch.setattr(wave, "SLAB_NODES", 500)
    experiment = fwi_cli.load(
        small, [*settings, "numerics.order=4", "survey.wavelet.frequency=5", "numerics.coarsen=false"]
    )
    alone, shared = (fwi_cli.objective(experiment, workers=count)(experiment.initial) for count in (1, 5))
    assert alone[0] == shared[0]
    np.testing.assert_array_equal(alone[1]["vp"], shared[1]["vp"])


def test_short_memory_makes_threads_share_a_shot(small):
    plan = plan_of(small, *ELASTIC_VOLUME, *HYBRID, "numerics.coarsen=false", workers=2)
    roomy = plan.memory_needed(True)
    tight = plan_of(
        small,
        *ELASTIC_VOLUME,
        *HYBRID,
        "numerics.coarsen=false",
        f"numerics.memory='{roomy / 1e6 - 1:.1f}MB'",
        workers=2,
    )
    tight.require_memory(True)
    for each, threads in ((plan, [1, 1]), (tight, [2, 2])):
        driver = each.domain.driver(each.stages[0], each.experiment.geometry)
        assert list(driver.each_shot(lambda shot, _: shot.threads, each.experiment.true, 1e-3, True)) == threads


def test_checkpoints_leave_the_gradient_as_it_is(small, monkeypatch):
    experiment, gradients = fwi_cli.load(small, ELASTIC), []
    for segments in (1, 2, 7):
        monkeypatch.setattr(checkpoints, "fewest_segments", lambda *_, count=segments: count)
        gradients.append(fwi_cli.objective(experiment)(experiment.initial)[1]["vs"])
    np.testing.assert_array_equal(gradients[1], gradients[0])
    np.testing.assert_array_equal(gradients[2], gradients[0])


@pytest.mark.filterwarnings("ignore::fwi_cli.ExperimentWarning")
@pytest.mark.parametrize(
    ("order", "vs"), [(2, (0, 900)), (4, (0, 900)), (8, (0, 900)), (12, (0, 900)), (8, (400, 500))]
)
@pytest.mark.parametrize("top", ["absorbing", "free"])
def test_energy_does_not_grow_over_50000_steps_in_water_or_mud_over_hard_rock(small, order, vs, top):
    def layers(water, mud, rock):
        parts = f"{{value={water}}}, {{top={{z=60, dip=10}}, value={mud}}}, {{top=220, value={rock}}}"
        return f'{{kind="layers", layers=[{parts}]}}'

    model = f"model={{true={{vp={layers(1500, 2200, 6000)}, vs={layers(*vs, 3400)}, rho={layers(1000, 1900, 3000)}}}}}"
    plan = plan_of(
        small,
        *PLANE,
        model,
        "grid.shape=[30, 40]",
        "survey.receivers={x=0, z=0}",
        f"survey.wavelet.frequency={2.5 if vs[0] else 5}",
        "survey.duration=70",
        "survey.interval=0.01",
        f"numerics.order={order}",
        f"physics.top={top}",
    )
    true = plan.experiment.true
    solver = plan.true_solver()
    early, *late = map(
        np.linalg.norm,
        solver.wavefields(
            true,
            np.array([1.5 / plan.experiment.wavelet.frequency, *solver.time_step(true) * np.array([1e4, 3e4, 5e4])]),
        ),
    )
    assert max(late) < 2e-2 * early
    assert late[-1] < max(2 * late[0], 1e-4 * early)  # eddies in a fluid never die
