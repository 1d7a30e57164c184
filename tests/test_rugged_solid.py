"""Elastic and SH waves under rugged free ground; and the stability of every kind of medium."""

import numpy as np
import pytest
from helpers import ELASTIC, plan_of, relative_error
from scipy.interpolate import CubicSpline
from scipy.special import hankel2

BASE = [*ELASTIC, "inversion={}", "physics.top=free"]


def tilted(degrees, spacing, length, depth):
    """The settings of a ground that falls to the right; and a function from along and below it to x and z."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    width, drop = spacing * round(length * cos / spacing), length * sin
    shape = [round((drop + depth) / spacing), round(width / spacing) + 1]
    ground = f"grid={{spacing={spacing}, shape={shape}, surface={{z=0, dip={degrees}}}}}"
    return ground, lambda along, below: (along * cos - below * sin, along * sin + below * cos)


def test_lambs_problem_turned_by_20_degrees_is_matched(small, reference_data):
    ground, place = tilted(20, 2.5, 1400, 200)
    (x, z), receivers = place(100, 50), [float(place(along, 0)[0]) for along in (800, 1300)]
    turn = np.array([place(1, 0), place(0, 1)])  # rows: along the ground, and into it
    settings = [
        *BASE,
        ground,
        "model={true={vp=3200, vs=1847.5, rho=2000}}",
        f"survey={{sources={{x={x}, z={z}}}, receivers={{x={receivers}, depth=0}}, duration=1.2, interval=0.002}}",
        'survey.wavelet={kind="ricker", frequency=10, delay=0.15}',
    ]
    records = [plan_of(small, *settings, f"survey.source_type=force_{axis}", workers=2).model_data() for axis in "xz"]
    found = np.einsum("f,oc,frct->ort", turn[1], turn, np.array([each.values.reshape(2, 2, -1) for each in records]))
    for values, name, sign in zip(found, ("Ux", "Uz"), (1, -1), strict=True):
        moved = sign * np.loadtxt(reference_data / f"references/lamb_2d/{name}_file_ascii").reshape(2, 3000)
        errors = list(
            map(relative_error, values, CubicSpline(5e-4 * np.arange(1, 3001), moved, 1)(records[0].times, 1))
        )
        print(f"Lamb turned, {name}: {errors[0]:.2%}, {errors[1]:.2%}")
        assert max(errors) < 0.03


def test_sh_waves_under_a_slope_are_those_of_a_half_space(small):
    ground, place = tilted(30, 10, 900, 250)
    plan = plan_of(
        small,
        *BASE,
        ground,
        "physics.equation=sh",
        "model={true={vs=2000, rho=1800}}",
        f"survey.sources={{x={place(150, 0)[0]}, depth=0}}",
        "survey.receivers={x=[400, 700, 500], depth=[0, 0, 153]}",
        "survey.duration=0.9",
    )
    records, frequencies = plan.model_data(), np.array([6.0, 10, 15])
    omega = 2 * np.pi * frequencies
    exact = 2j * omega * -0.25j * hankel2(0, omega / 2000 * records.geometry.offsets[:, None]) / (1800 * 2000**2)
    exact *= plan.experiment.wavelet.spectrum(frequencies)
    error = max(map(relative_error, records.spectra(frequencies).values, exact))
    assert error < 0.02


HILLS = "surface={z=60, amplitude=40, wavelength=300}"


@pytest.mark.parametrize("source", ["force_x", "explosion", "pressure"])
def test_hills_far_above_a_source_do_not_change_its_direct_waves(small, source):
    """The mesh is curved there, and the medium is not."""
    shared = [
        *BASE,
        "model={true={vp=2400, vs=1300, rho=2000}}",
        f"survey.source_type={source}",
        "survey.duration=0.2",
    ]
    shared += ["survey.sources={x=303, z=301}", "survey.receivers={x=[351, 262], z=[322, 347]}"]
    shared += ["survey.wavelet.frequency=17", 'survey.components=["x", "z", "p"]']
    flat, curved = (
        plan_of(small, *shared, f"grid={{spacing=5, shape=[110, 120]{more}}}").model_data().values
        for more in ("", ", surface={z=60, amplitude=55, wavelength=600}")
    )
    assert max(map(relative_error, curved, flat)) < 0.01


def test_rayleigh_waves_over_hills_converge(small):
    shared = [*BASE, "model={true={vp=2400, vs=1300, rho=2000}}", "survey.wavelet.frequency=6", "survey.duration=0.9"]
    shared += ["survey.sources={x=41, depth=0}", "survey.receivers={x=[333, 560], depth=0}"]
    coarse, fine = (
        plan_of(small, *shared, f"grid={{spacing={h}, shape=[{300 // h}, {600 // h + 1}], {HILLS}}}")
        .model_data()
        .values
        for h in (6, 3)
    )
    assert relative_error(coarse, fine) < 0.02


def layers(*values, top="{z=60, dip=10}"):
    return f'{{kind="layers", layers=[{{value={values[0]}}}, {{top={top}, value={values[1]}}}]}}'


STEEP = "grid.surface={x=[0, 60, 140, 220, 290, 390], z=[90, 90, 10, 90, 20, 20]}"
SOIL = f"vp={layers(1800, 3000, top='{depth=50}')}, vs={layers(300, 1200, top='{depth=50}')}"
STABLE = {
    "45 degrees, vp/vs of 6": [STEEP, "model={true={vp=3000, vs=500}}"],
    "45 degrees, soil over rock": [STEEP, f"model={{true={{{SOIL}}}}}"],
    "45 degrees, attenuating": [STEEP, "model={true={vp=3000, vs=500, q=2}}"],
    "45 degrees, SH": [STEEP, f"model={{true={{vs={layers(300, 1200, top='{depth=50}')}}}}}", "physics.equation=sh"],
    "wet soil on hard rock": [f"model={{true={{vp={layers(1200, 3200, top=40)}, vs={layers(300, 1800, top=40)}}}}}"],
    "a stiff crust": [f"model={{true={{vp={layers(4000, 900, top=5)}, vs={layers(2500, 400, top=5)}}}}}"],
    "a level floor of hard rock": [
        f"model={{true={{vp={layers(1500, 6000, top=150)}, vs={layers(0, 3400, top=150)}}}}}",
        f"model.true.rho={layers(1000, 3000, top=150)}",
    ],
    "VTI at its limit": ["model={true={vp=3000, vs=1500, epsilon=0.1, delta=0.22}}"],
    "acoustic VTI": [
        f"model={{true={{vp=2000, epsilon={layers(0.15, 0.3)}, delta={layers(0.15, -0.1)}}}}}",
        "physics.equation=acoustic",
    ],
}


@pytest.mark.filterwarnings("ignore::fwi_cli.ExperimentWarning")
@pytest.mark.parametrize("settings", STABLE.values(), ids=STABLE)
def test_waves_do_not_grow_over_50000_steps(small, settings):
    plan = plan_of(
        small,
        *BASE,
        "grid={spacing=10, shape=[30, 40]}",
        "survey={sources={x=103, depth=17}, receivers={x=0, depth=10}, duration=70, interval=0.01}",
        'survey.wavelet={kind="ricker", frequency=2.5}',
        *settings,
    )
    true, solver = plan.experiment.true, plan.true_solver()
    step = solver.time_step(true)
    solver.recording = type(solver.recording)(np.arange(0, 5.1e4 * step, 0.01), plan.experiment.wavelet, False)
    early, *late = map(np.linalg.norm, solver.wavefields(true, np.array([0.7, *step * np.array([1e4, 3e4, 5e4])])))
    assert late[-1] < max(1.5 * late[0], 1e-4 * early)
    assert max(late) < 3 * early
