"""3D grids, random media, elastic inversions and what users get from them."""

import h5py
import meshio
import numpy as np
import pytest
from helpers import ELASTIC, ELASTIC_VOLUME, HYBRID, IN_TIME, ROOT, VOLUME, fwi, plan_of, read, sets
from scipy import special

import fwi_cli
from fwi_cli.earth.elasticity import KEPT_RATIO
from fwi_cli.earth.grid import Grid
from fwi_cli.earth.random_media import random_field
from fwi_cli.inversion import line_search
from fwi_cli.io.results import read_inversion


@pytest.mark.parametrize(("shape", "hurst"), [((700, 700), 0.7), ((128, 128, 128), 1.6)])
def test_a_von_karman_field_has_the_autocorrelation_of_its_name(shape, hurst):
    field = random_field(Grid(5.0, shape, (0.0,) * len(shape)), 20.0, hurst, 3).values
    lags = np.array([2, 4, 8, 14])
    expected = 2 ** (1 - hurst) / special.gamma(hurst) * (lags / 4) ** hurst * special.kv(hurst, lags / 4)
    for axis in (0, -1):
        np.testing.assert_allclose([np.mean(field * np.roll(field, lag, axis)) for lag in lags], expected, atol=0.06)


def test_the_random_medium_has_the_papers_statistics_and_survey():
    experiment = fwi_cli.load(ROOT / "configs/random_medium_3d.toml")
    grid, true, geometry = experiment.grid, experiment.true, experiment.geometry
    inside = np.abs(grid.z - 450) <= 230
    for name, mean in (("vp", 3700), ("vs", 2150)):
        assert true[name][inside].mean() == pytest.approx(mean, rel=0.005)
        assert true[name][inside].std() == pytest.approx(0.04 * mean, rel=0.08)
        assert (true[name][np.abs(grid.z - 450) >= 350] == mean).all()
    assert np.corrcoef(true["vp"][inside].ravel(), true["vs"][inside].ravel())[0, 1] == pytest.approx(0.7, abs=0.04)
    assert (grid.size, geometry.shots, geometry.traces) == ((900, 600, 900), 16, 16 * 551 * 3)


def test_two_ranges_make_a_grid_of_stations_and_lists_are_paired(small):
    def receivers(*settings):
        return fwi_cli.load(small, [*VOLUME, *settings]).geometry.single_shot(0).receivers.tolist()

    ranges = "survey.receivers={x={start=10, stop=30, count=2}, y={start=5, stop=7, count=2}, z=1}"
    assert receivers(ranges) == [[1, 5, 10], [1, 5, 30], [1, 7, 10], [1, 7, 30]]
    assert receivers(ranges, "survey.receivers.grid=false") == [[1, 5, 10], [1, 7, 30]]
    assert receivers("survey.receivers={x=[10, 30], y=[5, 7], z=1}") == [[1, 5, 10], [1, 7, 30]]


def test_a_3d_elastic_run_writes_what_other_programs_read(small):
    settings = sets(*ELASTIC_VOLUME, *HYBRID, "survey.duration=0.7", "inversion.iterations=3", "grid.origin.y=-10")
    assert "Time: roughly" in fwi("check", small, *settings, cwd=small.parent).stdout
    fwi("invert", small, "--out", "out", *settings, cwd=small.parent)
    out = small.parent / "out"
    with h5py.File(out / "data.h5") as data:
        assert data["headers/component"][:4].tolist() == [b"x", b"y", b"z", b"x"]
        assert data["headers/receiver_y"][[0, 2, 15]].tolist() == [5, 5, 97.5]
    volume, final = meshio.read(out / "inversion.vtk"), read(out / "inversion.h5", "final/vs")
    np.testing.assert_allclose(volume.point_data["final_vs"].reshape(final.shape), final, rtol=1e-6)
    assert volume.points.reshape(*final.shape, 3)[3, 2, 1].tolist() == [20, 30, 60]
    figures = {path.stem for path in (out / "figures").iterdir()}
    assert {"inversion_vp", "inversion_vs", "seismograms", "logs", "logs_vs"} <= figures
    table = np.genfromtxt(out / "deviation_vs.csv", delimiter=",", names=True)
    assert table["final"][3] == pytest.approx(final[3, 5, 4], rel=1e-6)
    assert (table["x"][3], table["y"][3], table["z"][3]) == (80, 90, 60)
    check = ["logs", small, "--out", "out", *settings, "--check", out / "deviation_vs.csv"]
    fwi(*check, "--parameter", "vs", cwd=small.parent)
    fwi(*check, cwd=small.parent, status=1)
    fwi("spectrum", small, "--out", "out", *settings, cwd=small.parent)

    from_file = fwi_cli.load(small, [*settings[1::2], 'data.files=["out/data.h5"]', "model.true={}"])
    assert fwi_cli.objective(from_file)(from_file.initial)[0] == pytest.approx(
        read(out / "inversion.h5", "history/misfit")[0]
    )


@pytest.mark.parametrize(
    ("settings", "names"),
    [
        (ELASTIC, ["vp", "vs"]),
        ([*ELASTIC, *HYBRID], ["vp", "vs"]),
        ([*ELASTIC, 'inversion.parameters=["vs"]', "model.initial={vs={kind='smoothed', sigma=80}}"], ["vs"]),
        ([*IN_TIME, "physics.domain=hybrid", "survey.duration=0.9", "inversion={}"], ["vp"]),
    ],
)
def test_inversions_improve_each_parameter(small, settings, names):
    experiment = fwi_cli.load(
        small, [*settings, "survey.sources.x.count=4", "survey.receivers.z=420", "inversion.iterations=8"]
    )
    errors = fwi_cli.invert(experiment, small.parent / "out").summary["rms_error"]
    assert list(errors) == names
    assert all(each["final"] < 0.95 * each["initial"] for each in errors.values())


def test_a_fluid_stays_fluid_through_smoothing_and_inversion(small):
    water = ['model.true.vs={kind="layers", layers=[{value=0}, {top=70, value=1200, gradient=0.5}]}']
    experiment = fwi_cli.load(small, [*ELASTIC, *water, "survey.source_type=explosion", "inversion.iterations=2"])
    final = fwi_cli.invert(experiment, small.parent / "out").final["vs"]
    assert not final[:7].any()
    assert final[7:].min() > 1100


def begun(path, *settings):
    plan = plan_of(path, *settings)
    problem = plan.problem(plan.experiment.initial)
    return problem, problem.begin()


@pytest.mark.parametrize(("names", "moves"), [('["vp", "vs"]', [-0.2, 0.2]), ('["vp"]', [-0.4])])
def test_a_step_past_the_ratio_of_vs_to_vp_is_held_there_and_keeps_an_exact_gradient(small, names, moves):
    problem, start = begun(small, *ELASTIC, f"inversion.parameters={names}", "numerics.precision=double")
    rng = np.random.default_rng(0)
    x = np.repeat(moves, len(start.x) // len(moves)) * rng.uniform(0.6, 1.1, len(start.x))
    ratios = problem.model(x)["vs"] / problem.model(x)["vp"]
    assert ratios.max() == pytest.approx(KEPT_RATIO)
    assert ratios.min() < 0.75
    direction = 1e-7 * rng.standard_normal(len(x))
    change = problem.evaluate(x + direction).value - problem.evaluate(x - direction).value
    assert 2 * problem.evaluate(x).gradient @ direction == pytest.approx(change, rel=1e-3)


def test_tapers_are_gaussian_around_stations_and_edges(small):
    plain, tapered = (
        begun(small, "survey.sources={x=400, z=200}", *more)[0].scale.reshape(45, 80) ** 2
        for more in ([], ["inversion.taper={sources=30, receivers=10, edges=20}"])
    )
    ratio = tapered / plain / (tapered / plain)[30, 60]
    expected = [0, 1 - np.exp(-0.5), 1 - np.exp(-2), 0, 1 - np.exp(-0.5)]
    np.testing.assert_allclose(ratio[[20, 23, 20, 44, 42], [40, 40, 46, 10, 10]], expected, atol=1e-6)
    assert ratio[5, 51] < 0.1


@pytest.mark.parametrize("optimizer", ["lbfgs", "nlcg", "steepest"])
def test_the_parabolic_step_never_raises_the_misfit(small, optimizer):
    settings = ["inversion.line_search=parabolic", "inversion.trial_shots=1", f"inversion.optimizer={optimizer}"]
    fwi_cli.invert(fwi_cli.load(small, [*settings, "inversion.iterations=12"]), small.parent / "out")
    history = read_inversion(small.parent / "out/inversion.h5").history
    for stage in (0, 1):
        misfits = [row.misfit for row in history if row.stage == stage]
        assert (np.diff(misfits) < 0).all()
        assert misfits[-1] < 0.5 * misfits[0]


def test_the_parabola_finds_the_minimum_and_survives_shots_that_mislead(small, monkeypatch):
    problem, start = begun(small, "inversion.line_search=parabolic", "inversion.trial_shots=7")
    direction = -problem.precondition(start.gradient)
    step, slope = 0.01 / np.abs(direction).max(), start.gradient @ direction
    assert abs(line_search.parabolic(problem, start, direction, step, 0.5).gradient @ direction) < -0.2 * slope
    monkeypatch.setattr(problem, "trial_value", lambda x: (np.abs(x).max() - 0.5) ** 2)
    assert line_search.parabolic(problem, start, direction, 1000 * step, 0.5).value < start.value


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ([*ELASTIC, "model.true.vs=1800"], "model.true.vs: vs gives a negative bulk modulus .*\n  At x = 0 m, z = 0 m"),
        ([*ELASTIC, "model.initial.vp=1300"], "model.initial.vs: vs gives a negative bulk modulus"),
        ([*IN_TIME, "physics.equation=elastic"], "model.true.vs: elastic waves need it"),
        ([*VOLUME, "survey.receivers={x=[10, 20], z=23}"], "survey.receivers: y is required"),
        (["survey.sources.y=5"], "survey.sources: y is for 3D"),
        ([*VOLUME, "survey.sources.y=[61, 900]"], "sources span y = 61 to 900 m"),
        (
            [*VOLUME, "physics.domain=frequency"],
            "that solver is for isotropic 2D acoustic waves, and this experiment is 3D",
        ),
        ([*ELASTIC, "physics.domain=frequency"], "this experiment is 2D elastic"),
        ([*VOLUME, "grid.shape=[5000, 5000, 5000]"], "a grid of 5000 × 5000 × 5000 nodes needs about"),
        ([*ELASTIC_VOLUME, "grid.shape=[90, 90, 90]", "numerics.memory='400MB'"], "needs about .* of memory"),
        ([*ELASTIC, "survey.source_type=force_y"], "a 2D grid has no y"),
        (["inversion.window=[0.1, 0.3]"], "window: the frequency solver has none"),
        ([*IN_TIME, "inversion.window=[100, 300]"], "the records span 0 to 0.6 s"),
        ([*ELASTIC, *HYBRID, "inversion.stages=[{frequencies=[8, 8.1]}]"], "0.417 Hz apart"),
        (["inversion.trial_shots=2"], "trial_shots goes with"),
        (["model.true.vp.random={deviation=9, follows='vs', correlation=0.5}"], "must have a random part"),
    ],
)
def test_bad_input_is_refused_before_any_work(small, settings, words):
    with pytest.raises(fwi_cli.InputError, match=words):
        fwi_cli.objective(fwi_cli.load(small, settings))
