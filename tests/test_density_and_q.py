"""Density, attenuation and damping against exact solutions, and their inversion."""

import numpy as np
import pytest
from helpers import DENSITY, IN_TIME, Q, exact_traces, green, plan_of, relative_error

import fwi_cli
from fwi_cli.planning import synthetic

UNIFORM = [
    "model={true={vp=2000}}",
    "grid.shape=[61, 80]",
    "survey.sources={x=123.4, z=96.7}",
    "survey.receivers={x={start=200, stop=780, count=20}, z=153.3}",
    "inversion={}",
]


def distances(geometry, mirror_depth):
    """To the source, and to its image in a level mirror."""
    image = [2 * mirror_depth - geometry.sources[0, 0], geometry.sources[0, 1]]
    return geometry.offsets, np.linalg.norm(geometry.receivers - image, axis=1)


@pytest.mark.parametrize("reference", [None, 60.0])
@pytest.mark.parametrize("damping", [0.0, 3.0])
def test_q_under_a_free_surface_gives_the_image_solution(small, reference, damping):
    dispersion = [f"physics.reference_frequency={reference}"] if reference else []
    plan = plan_of(small, *UNIFORM, "model.true.q=30", "physics.top=free", *dispersion)
    frequency = 20 - 1j * damping / (2 * np.pi)
    velocity = 2000 * (1 + 1j / 60) * (1 + np.log(frequency / reference) / (30 * np.pi) if reference else 1)
    direct, ghost = distances(plan.experiment.geometry, 0)
    exact = green(frequency, velocity, direct) - green(frequency, velocity, ghost)
    assert (
        relative_error(
            synthetic.true_spectra(plan.experiment, plan.plan, np.array([frequency]), None).values[:, 0], exact
        )
        < 0.002
    )


@pytest.mark.parametrize(("above", "below"), [(1000, 2500), (2400, 1800)])
@pytest.mark.parametrize("domain", ["frequency", "time"])
def test_a_density_contrast_alone_gives_its_exact_reflection(small, above, below, domain):
    """With one velocity the coefficient is the same at every angle. The interface lies between two rows."""
    layers = f'model.true.rho={{kind="layers", layers=[{{value={above}}}, {{top=300, value={below}}}]}}'
    timed = (
        [*IN_TIME, "survey.wavelet.frequency=12", "survey.wavelet.delay=0.12"]
        if domain == "time"
        else ["survey.frequencies=[15]"]
    )
    data = plan_of(small, *timed, *UNIFORM, layers).model_data()
    direct, reflected = (
        exact_traces(12, 0.12, data.times, way, 2000) if domain == "time" else green(15, 2000, way)[:, None]
        for way in distances(data.geometry, 295)
    )
    assert relative_error(data.values - direct, (below - above) / (below + above) * reflected) < 0.03


@pytest.mark.parametrize("top", ["absorbing", "free"])
def test_both_solvers_and_coarsened_meshes_agree_where_density_varies(small, top):
    settings = [*DENSITY, *IN_TIME, "survey.duration=2", f"physics.top={top}", "survey.receivers.z=330"]
    in_time = plan_of(small, *settings)
    in_frequency = plan_of(
        small, *settings, "physics.domain=frequency", "inversion.stages=[{frequencies=[11], damping=2}]"
    )
    records = in_time.model_data()
    spectra = in_frequency.observed()
    assert relative_error(records.spectra(spectra.frequencies).values, spectra.values) < 0.01
    for plan, observed in ((in_time, records), (in_frequency, spectra)):
        seen, solver = plan.stage_view(0, observed)
        assert plan.stages[0].mesh.coarsened
        assert relative_error(solver.forward(plan.experiment.true), seen.values) < 0.02


@pytest.mark.parametrize("settings", [[], IN_TIME], ids=["frequency", "time"])
def test_damping_acts_on_both_data_sets_alike(small, settings):
    plain, damped = (
        fwi_cli.load(
            small, [*settings, "numerics.coarsen=false", "inversion.total_variation=0", f"inversion.damping={rate}"]
        )
        for rate in (0, 6)
    )
    misfit = fwi_cli.objective(damped)
    value, gradient = misfit(damped.initial)
    assert misfit(damped.true)[0] < 1e-4 * value
    assert relative_error(gradient["vp"], fwi_cli.objective(plain)(plain.initial)[1]["vp"]) > 0.2


@pytest.mark.parametrize(("name", "settings"), [("rho", DENSITY), ("q", Q), ("rho", [*DENSITY, *IN_TIME])])
def test_each_parameter_can_be_inverted_while_the_others_are_held(small, name, settings):
    known = 'model.initial.vp={file="vp.npy"}'
    experiment = fwi_cli.load(small, [*settings, known, f'inversion.parameters=["{name}"]', "inversion.iterations=20"])
    result = fwi_cli.invert(experiment, small.parent / "out")
    assert list(result.summary["rms_error"]) == [name]
    assert result.summary["rms_error"][name]["final"] < 0.75 * result.summary["rms_error"][name]["initial"]
    np.testing.assert_array_equal(result.final["vp"], experiment.true["vp"])


def test_all_three_parameters_improve_together(small):
    result = fwi_cli.invert(fwi_cli.load(small, [*Q, *DENSITY, "inversion.iterations=30"]), small.parent / "out")
    ratios = {name: errors["final"] / errors["initial"] for name, errors in result.summary["rms_error"].items()}
    assert list(ratios) == ["vp", "rho", "q"]
    assert max(ratios["vp"], ratios["rho"]) < 0.93
    assert ratios["q"] < 1
