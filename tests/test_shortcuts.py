"""What spares an inversion work: corrected coarse meshes, stages that end once converged, and inherited curvature."""

import numpy as np
import pytest
from helpers import DENSITY, IN_TIME, RUGGED, plan_of, relative_error

import fwi_cli
from fwi_cli.commands.output import Watcher
from fwi_cli.inversion import gradient_test

LONG = ["inversion.iterations=40", "inversion.stages=[{frequencies=[7, 11, 18]}]"]
TIMED = [*IN_TIME, "inversion.iterations=40", "survey.sources.x.count=3"]
CASES = {"frequency": LONG, "density": [*LONG, *DENSITY], "rugged": [*LONG, *RUGGED], "time": TIMED}


def corrected(planned):
    return planned.objective(0, first=planned.experiment.initial)


@pytest.mark.parametrize("settings", CASES.values(), ids=CASES)
def test_a_correction_made_in_the_start_takes_out_most_of_the_error_in_the_true_model(small, settings):
    planned = plan_of(small, *settings)
    objective, true = corrected(planned), planned.experiment.true
    geometry, far = objective.misfit.observed.geometry, objective.misfit.by_trace > 0
    shortcut = planned.domain.shortcut(planned.stages[0], geometry)
    quick, accurate = (make(geometry).forward(true)[far] for make in shortcut)
    assert relative_error(objective.solver.forward(true)[far], accurate) < 0.6 * relative_error(quick, accurate)


@pytest.mark.parametrize(
    "settings", [LONG, TIMED, [*LONG, "inversion.supershots=3"]], ids=["frequency", "time", "blends"]
)
def test_the_corrected_gradient_is_exact(small, settings):
    planned = plan_of(
        small, *settings, "numerics.precision=double", "survey.receivers.z=300", "inversion.total_variation=0"
    )
    objective, start = corrected(planned), planned.experiment.initial
    objective = objective.drawn(1) if objective.drawn else objective
    assert gradient_test.taylor_test(objective.evaluate, start, gradient_test.directions(start, "vp")["random"]).passed
    assert objective.value(planned.experiment.true) < 0.05 * objective.value(start)


def test_no_shortcut_is_taken_without_coarsening_or_in_a_short_stage(small):
    for setting in ("numerics.coarsen=false", "inversion.iterations=15"):
        planned = plan_of(small, *LONG, setting)
        assert planned.domain.shortcut(planned.stages[0], planned.experiment.geometry) is None


def test_a_stage_ends_once_it_has_converged_unless_told_not_to(small):
    noisy = [*LONG, "survey.noise.level=0.1", "inversion.iterations=60"]
    early, whole = (
        fwi_cli.invert(fwi_cli.load(small, [*noisy, *more]), small.parent / str(len(more))).history["misfit"]
        for more in ([], ["inversion.tolerance=0"])
    )
    assert 10 < len(early) < len(whole) - 10
    np.testing.assert_array_equal(early, whole[: len(early)])
    assert early[-1] - whole[-1] < 0.02 * (whole[0] - whole[-1])


@pytest.mark.parametrize("setting", ["inversion.tolerance=0", "inversion.batch=4"])
def test_a_stopped_stage_goes_on_with_its_shortcut(small, setting):
    def stop(iterate):
        if iterate.iteration == 3:
            raise KeyboardInterrupt

    experiment = fwi_cli.load(small, [*LONG, "inversion.iterations=20", setting])
    with pytest.raises(KeyboardInterrupt):
        fwi_cli.invert(experiment, small.parent / "stopped", callback=stop)
    resumed, unbroken = (fwi_cli.invert(experiment, small.parent / out).final["vp"] for out in ("stopped", "unbroken"))
    np.testing.assert_array_equal(resumed, unbroken)


def test_a_tolerance_is_refused_where_each_draw_has_its_own_misfit(small):
    with pytest.raises(fwi_cli.InputError, match="tolerance goes with"):
        fwi_cli.load(small, ["inversion.batch=3", "inversion.tolerance=0.1"])


@pytest.mark.parametrize(
    ("second", "inherits"),
    [
        ("frequencies=[9, 14]", True),
        ("frequencies=[9, 16]", False),
        ("frequencies=[9, 14], damping=1", False),
        ("frequencies=[9, 14], from_start=true", False),
        ('frequencies=[9, 14], optimizer="nlcg"', False),
    ],
)
def test_curvature_passes_only_between_like_stages(small, second, inherits):
    stages = plan_of(small, f"inversion.stages=[{{frequencies=[8, 12]}}, {{{second}}}]").stages
    assert [stage.inherits for stage in stages] == [False, inherits]


def test_inherited_curvature_lowers_the_misfit_and_outlives_a_stop_between_stages(small, monkeypatch):
    def invert(out):
        stages = "inversion.stages=[{frequencies=[8, 12], iterations=7}, {frequencies=[8.5, 12.5]}]"
        return fwi_cli.invert(fwi_cli.load(small, [stages]), small.parent / out, workers=1).history["misfit"]

    def stop(_, progress):
        if progress.ending is not None:
            raise KeyboardInterrupt

    unbroken = invert("unbroken")
    with monkeypatch.context() as patched:
        patched.setattr(Watcher, "progress", stop)
        with pytest.raises(KeyboardInterrupt):
            invert("stopped")
    np.testing.assert_array_equal(invert("stopped"), unbroken)
    monkeypatch.setattr("fwi_cli.planning.stages.NEAR_BANDS", 1.0)
    assert unbroken[-1] < invert("forgetful")[-1]
