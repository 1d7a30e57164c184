"""Batches of shots, and supershots."""

import itertools

import numpy as np
import pytest
from helpers import DENSITY, ELASTIC, HYBRID, IN_TIME, plan_of, relative_error

import fwi_cli
from fwi_cli.inversion.loop import State, advance


@pytest.mark.parametrize(
    "settings",
    [
        [],
        [*IN_TIME, 'survey.components=["z"]'],
        [*ELASTIC, "survey.sources.x.count=3", "survey.source_type=explosion"],
        [*ELASTIC, *HYBRID, "survey.sources.x.count=3", "inversion.damping=5"],
    ],
    ids=["frequency", "time", "elastic", "hybrid"],
)
def test_a_supershot_is_the_sum_of_its_shots(small, settings):
    plan = plan_of(small, *settings, "inversion.supershots=2", "numerics.coarsen=false")
    drawn = plan.objective(0).drawn(0)
    assert drawn.misfit.observed.geometry.shots == 2
    assert relative_error(drawn.solver.forward(plan.experiment.true), drawn.misfit.observed.values) < 0.02


def states(plan, state):
    observed = plan.observed()
    return advance(state, plan.stages, lambda stage, _: plan.objective(stage.number, observed), plan.experiment.initial)


@pytest.mark.parametrize("setting", ["inversion.batch=3", "inversion.supershots=2"])
def test_draws_recover_the_model_are_seeded_and_resume_exactly(small, setting):
    plan = plan_of(small, setting, "inversion.iterations=14", "numerics.coarsen=false")
    start, true = plan.experiment.initial, plan.experiment.true["vp"]
    unbroken = list(states(plan, State(start)))
    assert np.linalg.norm(unbroken[-1].model["vp"] - true) < 0.8 * np.linalg.norm(start["vp"] - true)
    for stop in (3, 4):
        resumed = list(itertools.islice(states(plan, unbroken[stop]), 5))[-1]
        np.testing.assert_array_equal(resumed.model["vp"], unbroken[stop + 4].model["vp"])
    other = plan_of(small, setting, "inversion.seed=1", "numerics.coarsen=false")
    assert not np.array_equal(
        list(itertools.islice(states(other, State(start)), 5))[-1].model["vp"], unbroken[4].model["vp"]
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["inversion.batch=8"], "only 7 shots"),
        (["inversion.batch=2", "inversion.supershots=2"], "give one of"),
        (["inversion.supershots=1"], "nearly every receiver"),
        (["inversion.redraw=2"], "redraw goes with"),
        (["inversion.supershots=2", "survey.receivers={offset=[-20, 10, 30], z=15}"], "a spread that changes"),
        (["inversion.supershots=2", "processing.offsets=[0, 300]"], "processing.offsets"),
        (["inversion.supershots=2", *DENSITY], "density"),
    ],
)
def test_what_cannot_be_drawn_is_refused(small, settings, message):
    with pytest.raises(fwi_cli.InputError, match=message):
        fwi_cli.load(small, settings)
