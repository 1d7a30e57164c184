"""Attenuation, anisotropy, SH waves, water over rock and fibres, against solutions that share no code with them."""

import numpy as np
import pytest
from exact_media import full_space, kjartansson, water_bottom
from helpers import ELASTIC, HYBRID, IN_TIME, plan_of, relative_error
from scipy import optimize

from fwi_cli.physics.attenuation import fewest_solids

ALONE = [*IN_TIME, "inversion={}", "survey.wavelet.frequency=12", "survey.interval=0.004"]
PLANE = [*ALONE, "grid={spacing=10, shape=[50, 70]}", "survey.sources={x=103.3, z=87.1}", "survey.duration=0.7"]
PLANE += ["survey.receivers={x=[351.7, 688, 20, 433.3], z=[12.2, 101, 477.7, 390]}"]
SPACE = [
    *ALONE,
    "grid={spacing=12, shape=[22, 19, 24]}",
    "survey.sources={x=13.3, y=21.1, z=17}",
    "survey.duration=0.4",
]
SPACE += ["survey.receivers={x=[260.1, 30, 171], y=[40, 205.5, 150], z=[33, 130, 247.7]}"]
ROCK, FLUID = {"vp": 2900, "vs": 1850, "rho": 2300}, {"vp": 2000, "rho": 1800}
LOSSY, LAYERED = {"q": 30, "qs": 20}, {"epsilon": 0.2, "delta": 0.08}


def model_of(medium):
    return "model={true={" + ", ".join(f"{name}={value}" for name, value in medium.items()) + "}}"


def worst(records, exact):
    """Of the receivers' errors. Each one's geophones count together."""
    geometry = records.geometry
    places = np.column_stack([geometry.receivers, geometry.component_names == "p"])
    groups = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    return max(relative_error(records.values[groups == each], exact[groups == each]) for each in set(groups))


FULL_SPACES = {
    "viscoacoustic": (PLANE, FLUID | {"q": 20}, "pressure", "pzx"),
    "viscoacoustic, 3D": (SPACE, FLUID | {"q": 10}, "pressure", "p"),
    "viscoelastic": (PLANE, ROCK | LOSSY, 0, "xzp"),
    "viscoelastic, pressure": (PLANE, ROCK | {"q": 12}, "pressure", "xzp"),
    "viscoelastic, 3D": (SPACE, ROCK | LOSSY, 1, "xyz"),
    "elastic, pressure": (PLANE, ROCK, "pressure", "xzp"),
    "VTI": (PLANE, ROCK | LAYERED, 1, "xzp"),
    "VTI, delta over epsilon": (PLANE, ROCK | {"epsilon": -0.05, "delta": 0.05}, 0, "xz"),
    "VTI, attenuating, 3D": (SPACE, ROCK | LAYERED | LOSSY | {"gamma": 0.15}, 2, "xyzp"),
    "elliptical acoustic": (PLANE, FLUID | {"epsilon": 0.2, "delta": 0.2, "q": 40}, "pressure", "pzx"),
    "elliptical acoustic, 3D": (SPACE, FLUID | {"epsilon": 0.2, "delta": 0.2}, "pressure", "pz"),
}


@pytest.mark.parametrize(("survey", "medium", "source", "components"), FULL_SPACES.values(), ids=FULL_SPACES)
def test_a_full_space_matches_the_inverse_of_its_christoffel_matrix(small, survey, medium, source, components):
    axes, lossy = "zyx" if survey is SPACE else "zx", "q" in medium
    plan = plan_of(
        small,
        *survey,
        model_of(medium),
        f"survey.components={list(components)}",
        f"survey.source_type={source if source == 'pressure' else 'force_' + axes[source]}",
        *["physics.equation=elastic"] * ("vs" in medium),
        *["physics.reference_frequency=30"] * lossy,
    )
    records = plan.model_data()
    exact = full_space(records, plan.experiment.wavelet, source, **{"vs": 0, "reference": 30} | medium)
    print(f"{worst(records, exact):.2%}")
    assert worst(records, exact) < 0.015


def test_the_p_wave_of_an_acoustic_medium_that_is_not_elliptical_is_the_exact_one(small):
    """The slow artefact that follows it has no shortest wavelength, so no two grids agree on that."""
    plan = plan_of(small, *PLANE, model_of(FLUID | LAYERED), "survey.duration=0.55")
    records = plan.model_data()
    exact = full_space(records, plan.experiment.wavelet, "pressure", vs=0, **FLUID | LAYERED)
    early = records.times < 0.2 + records.geometry.offsets[:, None] / 2000
    error = max(map(relative_error, early * records.values, early * exact))
    print(f"{error:.2%}")
    assert error < 0.015


@pytest.mark.parametrize("q", [3, 8, 50, 1e5])
@pytest.mark.parametrize(("low", "high", "count"), [(9, 9, 1), (5, 20, 2), (3, 33, 3), (1, 50, 4)])
def test_the_fewest_solids_hold_q_and_the_velocity(q, low, high, count):
    solids, frequencies = fewest_solids(low, high, 14.0), np.geomspace(low, high, 200)
    modulus = solids.modulus(q, frequencies)
    assert len(solids.times) == count
    np.testing.assert_allclose(modulus.real / modulus.imag, q, rtol=0.03 if q > 5 else 0.04)
    np.testing.assert_allclose(modulus**0.5, kjartansson(1, q, 2 * np.pi * frequencies, 14), rtol=0.03 / q)


@pytest.mark.parametrize("domain", ["time", "hybrid"])
def test_the_time_and_the_frequency_solver_attenuate_alike(small, domain):
    shared = [*PLANE, *HYBRID, model_of(FLUID | {"q": 30}), "physics.reference_frequency=10", "numerics.coarsen=false"]
    plans = [plan_of(small, *shared, f"physics.domain={name}") for name in ("hybrid", "frequency")]
    found, expected = (
        each.domain.solver(each.stages[0], each.experiment.geometry).forward(each.experiment.true) for each in plans
    )
    if domain == "time":
        found = plans[0].model_data().spectra(np.array([8.0, 12.0])).values
    print(f"{relative_error(found, expected):.2%}")
    assert relative_error(found, expected) < 0.01


def test_the_default_reference_frequency_is_the_middle_of_the_band_and_is_recorded(small):
    plan = plan_of(small, *PLANE, model_of(FLUID | {"q": 20}), 'survey.components=["p"]')
    records = plan.model_data()
    assert "reference_frequency = 13.0" in plan.stamp().config  # from 5.8 to 19.6 Hz
    assert (
        worst(records, full_space(records, plan.experiment.wavelet, "pressure", vs=0, q=20, reference=13, **FLUID))
        < 0.015
    )


def love_velocity(frequency, thickness, upper, lower):
    """Of the fundamental mode. Each medium is vs, rho and gamma."""
    omega, (slow, fast) = 2 * np.pi * frequency, (vs * np.sqrt(1 + 2 * gamma) for vs, _, gamma in (upper, lower))

    def mismatch(c):
        inside, below = (np.sqrt(abs(1 - (level / c) ** 2)) / vs for level, vs in ((slow, upper[0]), (fast, lower[0])))
        return omega * thickness * inside - np.arctan2(
            lower[1] * lower[0] ** 2 * below, upper[1] * upper[0] ** 2 * inside
        )

    return optimize.brentq(mismatch, slow, fast)


@pytest.mark.parametrize("gamma", [0, 0.1])
def test_love_waves_in_a_layer_travel_at_their_exact_speeds(small, gamma):
    def layers(upper, lower):
        return f'{{kind="layers", layers=[{{value={upper}}}, {{top=10, value={lower}}}]}}'

    medium = {"vs": layers(200, 400), "rho": layers(1700, 2100)} | ({"gamma": layers(gamma, 0)} if gamma else {})
    records = plan_of(
        small,
        *ALONE,
        model_of(medium),
        "physics={equation='sh', top='free'}",
        "grid={spacing=1, shape=[60, 320]}",
        "survey={sources={x=10.3, z=0}, receivers={x={start=150, stop=310, step=4}, z=0}, duration=2.6}",
        'survey.wavelet={kind="ricker", frequency=8}',
    ).model_data()
    frequencies = np.array([5.0, 6.5, 8, 9.5, 11])  # the next mode begins at 12 Hz
    phases = np.unwrap(np.angle(records.spectra(frequencies).values), axis=0)
    found = -2 * np.pi * frequencies / np.polyfit(records.geometry.offsets, phases, 1)[0]
    exact = [love_velocity(each, 9.5, (200, 1700, gamma), (400, 2100, 0)) for each in frequencies]
    print(f"{np.abs(found / exact - 1).max():.2%}")
    np.testing.assert_allclose(found, exact, rtol=0.005)


def test_an_sh_force_on_a_lossy_half_space_has_the_exact_amplitude(small):
    """Its velocity is the time derivative of the acoustic Green's function, over μ; the surface doubles it."""
    from scipy.special import hankel2

    plan = plan_of(
        small,
        *PLANE,
        model_of({"vs": 2000, "rho": 1800, "qs": 25}),
        "physics={equation='sh', top='free'}",
        "survey.sources.z=0",
    )
    records, frequencies = plan.model_data(), np.array([6.0, 12, 20])
    omega = 2 * np.pi * frequencies
    speed = kjartansson(2000, 25, omega, 13)
    exact = 2j * omega * -0.25j * hankel2(0, omega / speed * records.geometry.offsets[:, None]) / (1800 * speed**2)
    assert (
        relative_error(records.spectra(frequencies).values, exact * plan.experiment.wavelet.spectrum(frequencies))
        < 0.01
    )


def sea(spacing, floor):
    def layers(water, rock):
        return f'{{kind="layers", layers=[{{value={water}}}, {{top={floor}, value={rock}}}]}}'

    medium = {"vp": layers(1500, 2500), "vs": layers(0, 1200), "rho": layers(1000, 2100)}
    grid = f"grid={{spacing={spacing}, shape=[{round(420 / spacing)}, {round(1100 / spacing)}]}}"
    return [
        *ALONE,
        model_of(medium),
        grid,
        "physics.equation=elastic",
        "survey.wavelet.frequency=7",
        "survey.duration=1.5",
    ]


def sea_and_exact(small, floor, *stations):
    """Hydrophones lose their direct wave, as the acoustic solver models it."""
    plan = plan_of(small, *sea(5, floor), *stations)
    records, water = plan.model_data(), [model_of({"vp": 1500, "rho": 1000}), "physics.equation=acoustic"]
    direct = plan_of(small, *sea(5, floor), *stations, *water, 'survey.components=["p"]').model_data().values
    records.values[records.geometry.component_names == "p"] -= direct
    return records, water_bottom(records, plan.experiment.wavelet, floor, (1500, 1000), (2500, 1200, 2100))


def test_a_water_bottom_reflects_as_it_should(small):
    stations = ["survey.sources={x=50, z=31}", "survey.receivers={x=[81, 250, 402, 700], z=52}"]
    error = worst(*sea_and_exact(small, 252.5, *stations, 'survey.components=["p"]'))
    print(f"{error:.2%}")
    assert error < 0.005


def test_a_scholte_wave_is_the_exact_one(small):
    stations = ["survey.sources={x=50, z=181}", "survey.receivers={x=[650, 1003], z=202.5}"]
    records, exact = sea_and_exact(small, 202.5, *stations, 'survey.components=["p", "x", "z"]')
    late = records.times > 0.15 + records.geometry.offsets[:, None] / 1200  # after the S wave
    errors = list(map(relative_error, late * records.values, late * exact))
    print(np.round(errors, 4))
    assert (np.linalg.norm(late * exact, axis=1) > 0.3 * np.linalg.norm(exact, axis=1)).all()
    assert max(errors) < 0.01


def test_a_floor_that_is_not_level_does_not_glue_the_water_to_the_rock(small):
    """Far from the waves' way, it has one step."""
    stations = ["survey.sources={x=50, z=181}", "survey.receivers={x=650, z=202.5}", 'survey.components=["x", "z"]']
    step = 'model.true.vs.bodies=[{shape="box", x=[1085, 1100], z=[200, 207], value=0}]'
    records = plan_of(
        small, *sea(5, 202.5), *stations, step, "survey.source_type=pressure", "survey.duration=1.1"
    ).model_data()
    wavelet = plan_of(small, *sea(5, 202.5)).experiment.wavelet
    error = worst(records, water_bottom(records, wavelet, 202.5, (1500, 1000), (2500, 1200, 2100)))
    print(f"{error:.2%}")
    assert error < 0.1  # it is of second order. A stencil across the floor gives 0.25, on any grid


def test_a_coarsened_mesh_keeps_a_level_floor_in_place(small):
    stations = ["survey.sources={x=50, z=31}", "survey.receivers={x=[250, 650], z=252.5}"]
    plan = plan_of(
        small,
        *sea(5, 252.5),
        *stations,
        'survey.components=["p", "x", "z"]',
        'model.initial.vp={kind="smoothed", sigma=1}',
        "inversion.stages=[{lowpass=7}]",
    )
    observed, solver = plan.stage_view(0, plan.model_data())
    assert plan.stages[0].mesh.spacing > 15
    assert worst(observed, solver.forward(plan.experiment.true)) < 0.05


@pytest.mark.parametrize(
    ("line", "towards"),
    [
        ("x={start=300, stop=500, step=10}, z=0", (0, 1)),
        ("x=400, z={start=100, stop=300, step=10}", (1, 0)),
        ("x={start=300, stop=460, count=21}, z={start=100, stop=220, count=21}", (0.6, 0.8)),
    ],
    ids=["surface", "well", "slanting"],
)
def test_a_fibre_is_the_difference_of_two_geophones_over_its_gauge(small, line, towards):
    shared = [
        *ELASTIC,
        "physics.top=free",
        "survey.wavelet.frequency=4",
        "inversion={}",
        f"survey.receivers={{{line}}}",
    ]
    along = np.einsum("srct,c->srt", plan_of(small, *shared).model_data().values.reshape(2, 21, 2, -1), towards[::-1])
    fibre = plan_of(small, *shared, 'survey.components=["strain", "z"]', "survey.gauge=40").model_data()
    assert relative_error(fibre.values[::2].reshape(2, 21, -1)[:, 2:-2], (along[:, 4:] - along[:, :-4]) / 40) < 1e-4
