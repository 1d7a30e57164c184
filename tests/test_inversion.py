"""Whole inversions through the Python interface."""

import itertools

import numpy as np
import pytest
from helpers import IN_TIME, RUGGED, SMALL, block_model, green, plan_of, read, relative_error, write_experiment
from scipy import ndimage

import fwi_cli
from fwi_cli.commands.output import Watcher
from fwi_cli.inversion.objective import Objective
from fwi_cli.io.results import read_inversion

UNTUNED = SMALL[: SMALL.index("[inversion]")]


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    monkeypatch.setattr("fwi_cli.report.canvas.save", lambda *_: None)


def invert(path, *settings, out="out", workers=1):
    return fwi_cli.invert(fwi_cli.load(path, settings), path.parent / out, workers)


def error_ratio(result):
    errors = result.summary["rms_error"]["vp"]
    return errors["final"] / errors["initial"]


RATIOS = {"lbfgs": 0.65, "nlcg": 0.7, "steepest": 0.85, "gauss_newton": 0.65, "newton": 0.8}


@pytest.mark.parametrize(("domain", "optimizer"), list(itertools.product(["frequency", "time"], RATIOS))[:-1])
def test_every_optimiser_recovers_a_block_with_default_settings(tmp_path, domain, optimizer):
    settings = [f"physics.domain={domain}", f"inversion.optimizer={optimizer}", "inversion.iterations=12"]
    result = invert(write_experiment(tmp_path, UNTUNED), *settings, workers=2)
    assert error_ratio(result) < RATIOS[optimizer]
    history = read_inversion(result.folder / "inversion.h5").history
    assert all(b.misfit < a.misfit for a, b in itertools.pairwise(history) if a.stage == b.stage)


def test_many_iterations_keep_the_starts_trend_where_the_data_are_blind(tmp_path):
    result = invert(write_experiment(tmp_path, UNTUNED), workers=2)
    assert error_ratio(result) < 0.45
    assert abs(np.mean(result.final["vp"][-1] - block_model()[-1])) < 50


def test_default_settings_serve_a_salt_model(tmp_path, reference_data):
    vp = 0.3048 * np.fromfile(reference_data / "models/salt_vp.bin", "<f4").reshape(150, 645)[::3, ::3]
    settings = [
        "grid.spacing=73.0",
        "model.initial.vp.sigma=300",
        "survey.sources={x={start=100, stop=15500, count=32}, z=80}",
        "survey.receivers={x={start=0, stop=15600, count=150}, z=80}",
    ]
    assert error_ratio(invert(write_experiment(tmp_path, UNTUNED, vp), *settings, workers=2)) < 0.65


@pytest.mark.parametrize("settings", [[], IN_TIME], ids=["frequency", "time"])
def test_one_two_and_three_workers_give_the_same_history(small, settings):
    results = [invert(small, *settings, "survey.sources.x.count=50", out=f"w{n}", workers=n) for n in (1, 2, 3)]
    for result in results[1:]:
        for name in ("history/misfit", "final/vp"):
            np.testing.assert_array_equal(*(read(each.folder / "inversion.h5", name) for each in (result, results[0])))


def test_ultrasound_scales_give_the_same_model(small):
    seismic = invert(small, 'survey.wavelet={kind="ricker", frequency=20}', "numerics.precision=double")
    shrunk = [
        "numerics.precision=double",
        "grid.spacing=10e-5",
        "model.initial.vp.sigma=80e-5",
        "survey.sources={x={start=33e-5, stop=757e-5, count=7}, z=24e-5}",
        "survey.receivers={x={start=0, stop=790e-5, count=35}, z=47e-5}",
        'survey.wavelet={kind="ricker", frequency=20e5, amplitude=1e-10}',
        "inversion.stages=[{frequencies=[8e5, 12e5]}, {frequencies=[17e5, 25e5, 37e5]}]",
    ]
    np.testing.assert_allclose(invert(small, *shrunk, out="tiny").final["vp"], seismic.final["vp"], atol=0.1)


def test_bounds_and_held_nodes_are_respected(small):
    result = invert(small, "inversion.bounds.vp=[2000, 2400]", "inversion.fixed_above=100")
    final, start = result.final["vp"], fwi_cli.load(small).initial["vp"]
    np.testing.assert_array_equal(final[:10], start[:10])
    assert (final[10] != start[10]).all()
    assert final.max() == pytest.approx(2400)
    assert result.summary["remarks"] == ["Nodes above z = 100 m were held at their starting values."]


@pytest.mark.parametrize(
    "setting",
    [
        "offset_power=1.5",
        "illumination=0",
        "smoothing=40",
        "smoothing={x=90, z=0}",
        "tikhonov=500",
        "total_variation=2",
        "damping=5",
        "wavenumber_limit=0.5",
        "wavenumber_limit={x=0.2, z=0}",
        "edge_contrast=0.001",
        "optimizer=nlcg",
        "iterations=2",
        "fixed_above=50",
        "bounds.vp=[1000, 2400]",
    ],
)
def test_each_setting_acts_and_a_stage_can_override_it(small, setting):
    plain, shared = invert(small, out="plain"), invert(small, f"inversion.{setting}", out="shared")
    by_stage = invert(small, *(f"inversion.stages[{i}].{setting}" for i in (0, 1)))
    assert np.abs(shared.final["vp"] - plain.final["vp"]).max() > 1
    np.testing.assert_array_equal(by_stage.final["vp"], shared.final["vp"])


def test_the_true_model_reaches_the_inversion_only_through_the_data(small, tmp_path):
    np.save(tmp_path / "start.npy", ndimage.gaussian_filter(block_model(), 8))
    start = 'model.initial.vp={file="start.npy"}'
    honest, other = plan_of(small, start), plan_of(small, start, "model.true.vp=3000")
    data = honest.model_data()
    first, second = (plan.objective(0, data).evaluate(honest.experiment.initial) for plan in (honest, other))
    assert honest.stages == other.stages
    np.testing.assert_array_equal(first.gradient["vp"], second.gradient["vp"])


@pytest.mark.parametrize("ground", [[], RUGGED], ids=["flat", "rugged"])
def test_no_default_follows_the_true_model_and_none_is_refused(small, ground):
    settings = [*ground, "grid.shape=[45, 80]", "inversion={}", "model.initial.vp=2000", "model.true.vp=2000"]
    fast, slow = plan_of(small, *settings), plan_of(small, *settings, "model.true.vp=1000")
    assert fast.stages == slow.stages
    assert slow.stages[-1].band.highest == 40
    if not ground:  # the user's grid has 2.5 points a wavelength, so the data come from a finer mesh
        data, far = slow.model_data(), slow.experiment.geometry.offsets > 50
        assert relative_error(data.values[far, -1], green(40, 1000, data.geometry.offsets[far])) < 0.05


def test_the_guess_of_an_unknown_wavelet_does_not_follow_the_true_model(small):
    data = fwi_cli.forward(fwi_cli.load(small, IN_TIME))
    tree = {"grid": {"spacing": 10, "shape": [45, 80]}, "data": data, "processing": {"estimate_source": True}}
    guesses = [fwi_cli.load(tree | {"model": {"initial": {"vp": 2000}, "true": {"vp": vp}}}) for vp in (2000, 900)]
    assert guesses[0].wavelet == guesses[1].wavelet


@pytest.mark.parametrize("settings", [[], IN_TIME], ids=["frequency", "time"])
@pytest.mark.parametrize("stage", [0, 1])
def test_the_misfit_vanishes_at_the_true_model(small, settings, stage):
    experiment = fwi_cli.load(small, [*settings, "numerics.coarsen=false", "inversion.total_variation=0"])
    misfit = fwi_cli.objective(experiment, stage)
    assert misfit(experiment.true)[0] < 1e-4 * misfit(experiment.initial)[0]


def test_nan_stops_the_run_and_keeps_the_last_good_model(small, monkeypatch):
    evaluate = Objective.evaluate

    def poisoned(self, *arguments):
        evaluation = evaluate(self, *arguments)
        evaluation.gradient["vp"][3, 3] *= np.nan if len(self.misfit.observed.frequencies) == 3 else 1
        return evaluation

    monkeypatch.setattr(Objective, "evaluate", poisoned)
    with pytest.raises(fwi_cli.RunError, match="not a number"):
        invert(small)
    kept = read_inversion(small.parent / "out/inversion.h5")
    assert (kept.stages_done, kept.finished) == (1, False)
    assert np.isfinite(kept.final["vp"]).all()


@pytest.mark.parametrize(
    ("model", "message"),
    [({"vp": np.ones((3, 3))}, "shape"), ({"vp": -block_model()}, "positive"), ({"speed": block_model()}, "'speed'")],
)
def test_the_objective_refuses_a_wrong_model(small, model, message):
    with pytest.raises(fwi_cli.InputError, match=message):
        fwi_cli.objective(fwi_cli.load(small))(model)


@pytest.mark.parametrize("settings", [["inversion.stages=[{frequencies=[20]}]"], IN_TIME], ids=["frequency", "time"])
def test_only_a_cycle_skipped_start_gets_the_warning(small, settings, recwarn):
    invert(small, *settings, "inversion.iterations=1", out="near")
    assert not recwarn.list
    with pytest.warns(fwi_cli.ExperimentWarning, match="cycle-skipped.*lower frequency"):
        invert(small, *settings, "inversion.iterations=1", "model.initial.vp=2900")


def test_the_curvature_behind_picas_step_is_the_misfits_second_derivative(small):
    plan = plan_of(
        small,
        "numerics.precision=double",
        "numerics.coarsen=false",
        "inversion.tikhonov=0.05",
        "inversion.total_variation=0",
    )
    problem = plan.problem(plan.experiment.true)
    point = problem.begin()
    direction = 1e-3 * ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((45, 80)), 2).ravel()
    second = problem.evaluate(direction).value + problem.evaluate(-direction).value - 2 * point.value
    assert problem.curvature(point.x, direction) == pytest.approx(second, rel=0.03)


@pytest.mark.parametrize("optimizer", ["nlcg", "lbfgs"])
def test_a_stopped_time_domain_run_ends_at_the_same_model(small, optimizer, monkeypatch):
    settings = [*IN_TIME, f"inversion.optimizer={optimizer}"]
    unbroken = invert(small, *settings, out="unbroken")

    stopped = set()

    def stop(_, progress):
        row, steps = progress[:2]
        if steps == 2 and row.stage not in stopped:
            stopped.add(row.stage)
            raise KeyboardInterrupt

    monkeypatch.setattr(Watcher, "progress", stop)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            invert(small, *settings)
    np.testing.assert_array_equal(invert(small, *settings).final["vp"], unbroken.final["vp"])
