"""Runs with the newer physics and sensors, as users meet them: units, files, threads, bounds and bad input."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import DENSITY, ELASTIC, HYBRID, IN_TIME, RUGGED, VOLUME, Q, fwi, plan_of, read, relative_error, sets
from hypothesis import given, settings
from hypothesis import strategies as st

import fwi_cli
from fwi_cli.earth.anisotropy import DeltaLimit, delta_range
from fwi_cli.physics.staggered import wave
from fwi_cli.physics.time_domain import checkpoints

SHAPE = "grid.shape=[45, 80]"
SEA = [
    *ELASTIC,
    SHAPE,
    'model.true.vp={kind="layers", layers=[{value=1500}, {top=135, value=2200, gradient=0.5}]}',
    'model.true.vp.bodies=[{shape="box", x=[250, 450], z=[200, 300], change=200}]',
    'model.initial.vp={kind="smoothed", sigma=60, keep_above=150}',
    *(f'model.{role}.vs={{kind="from_vp", factor=0.55, water=0}}' for role in ("true", "initial")),
    'survey.components=["p", "z"]',
    "survey.receivers.z=135",
    "inversion={iterations=2, fixed_above=135, stages=[{lowpass=9}]}",
]
BOTH = [*IN_TIME, 'survey.components=["p", "z"]', "survey.sources.x.count=2"]
FIBRE = ['survey.components=["strain"]', "survey.gauge=20", "survey.receivers={x=400, z={start=50, stop=400, step=10}}"]
SH = [
    *IN_TIME,
    "physics.equation=sh",
    'model={true={vs={file="vp.npy"}, qs=30}, initial={vs={kind="smoothed", sigma=80}}}',
]


@pytest.mark.parametrize("more", [[], ["inversion.misfit=correlation"], HYBRID], ids=["l2", "correlation", "hybrid"])
def test_the_unit_of_a_sensor_does_not_matter_once_the_source_is_estimated(small, more):
    plan = plan_of(small, *BOTH, *more, "processing.estimate_source=true")
    records, start = plan.model_data(), plan.experiment.initial
    rescaled = replace(
        records, values=records.values * np.where(records.geometry.component_names == "p", 1e-5, 1e9)[:, None]
    )
    first, second = (plan.objective(0, each).evaluate(start) for each in (records, rescaled))
    assert second.value == pytest.approx(first.value, rel=1e-4)
    assert relative_error(second.gradient["vp"], first.gradient["vp"]) < 1e-3


def test_hydrophones_and_geophones_weigh_alike_and_each_has_its_own_noise(small):
    plan = plan_of(small, *BOTH)
    clean, noisy = plan.model_data(), plan_of(small, *BOTH, "survey.noise.level=0.1").model_data()
    energies = plan.objective(0, clean).misfit.energies(1)
    assert energies[::2].sum() == pytest.approx(energies[1::2].sum())
    for kind in (0, 1):
        assert relative_error(noisy.values[kind::2], clean.values[kind::2]) == pytest.approx(0.1, rel=0.05)


def test_an_elastic_run_in_water_has_the_acoustic_pressures(small):
    shared = [
        *IN_TIME,
        SHAPE,
        "model={true={vp=2000, rho=1030}}",
        "physics.top=free",
        'survey.components=["p", "z"]',
        "inversion={}",
    ]
    acoustic = plan_of(small, *shared).model_data().values
    elastic = plan_of(small, *shared, "physics.equation=elastic", "model.true.vs=0").model_data().values
    far = plan_of(small, *shared).experiment.geometry.offsets[::2] > 100
    assert max(relative_error(elastic[kind::2][far], acoustic[kind::2][far]) for kind in (0, 1)) < 0.02


@pytest.mark.parametrize(
    ("experiment", "names"),
    [(SEA, ["vp", "vs"]), ([*SH, *RUGGED], ["vs"]), ([*IN_TIME, *FIBRE], ["vp"])],
    ids=["sea floor", "SH", "fibre"],
)
def test_its_records_come_back_from_segy_and_are_inverted(small, experiment, names):
    folder, options = (
        small.parent,
        sets(*experiment, "inversion.iterations=3", "inversion.stages=[{lowpass=9}]", "survey.sources.x.count=2"),
    )
    fwi("invert", small, "--out", "made", *options, cwd=folder)
    summary = json.loads((folder / "made/summary.json").read_text())
    assert list(summary["rms_error"]) == names
    assert summary["stages"][0]["last_misfit"] < 0.6 * summary["stages"][0]["first_misfit"]
    fwi("convert", "made/data.h5", "shots.sgy", cwd=folder)
    again = fwi_cli.load(small, [*experiment, "survey.sources.x.count=2", 'data.files=["shots.sgy"]']).observed
    written = read(folder / "made/data.h5", "headers/component").astype(str)
    for name in set(written):
        np.testing.assert_array_equal(
            again.values[again.geometry.component_names == name],
            read(folder / "made/data.h5", "traces")[written == name],
        )


def test_threads_and_checkpoints_leave_the_gradient_as_it_is(small, monkeypatch):
    monkeypatch.setattr(wave, "SLAB_NODES", 500)
    experiment, gradients = (
        fwi_cli.load(small, [*SEA, *Q, "survey.sources={x=300, z=30}", "numerics.coarsen=false"]),
        [],
    )
    for workers, segments in ((1, 1), (3, 1), (1, 7)):
        monkeypatch.setattr(checkpoints, "fewest_segments", lambda *_, count=segments: count)
        gradients.append(fwi_cli.objective(experiment, workers=workers)(experiment.initial)[1])
    for other in gradients[1:]:
        np.testing.assert_equal(other, gradients[0])


@pytest.mark.parametrize(
    ("true", "start"),
    [("q=15", "q=40"), ("vs=1500, epsilon=0.05", "epsilon=0"), ("vs=1500, delta=-0.04", "delta=0.02")],
)
def test_q_and_thomsens_parameters_are_recovered(small, tmp_path, true, start):
    model = f"model={{true={{vp=2400, {true}}}, initial={{{start}}}}}"
    stations = [
        "survey.sources={x=[33, 400, 757], z=[420, 24, 300]}",
        "survey.receivers={x=[20, 20, 200, 600, 770, 770], z=[30, 250, 430, 30, 100, 430]}",
    ]
    stages = "inversion={stages=[{lowpass=12}], iterations=8, smoothing=600, illumination=0}"
    errors = fwi_cli.invert(
        fwi_cli.load(small, [*(ELASTIC if "vs" in true else IN_TIME), SHAPE, model, *stations, stages]),
        tmp_path / "run",
    ).summary["rms_error"]
    (error,) = errors.values()
    assert error["final"] < 0.3 * error["initial"]


def test_an_inversion_keeps_delta_from_passing_epsilon():
    start = {"vp": np.full(3, 2000.0), "epsilon": np.full(3, 0.1), "delta": np.full(3, 0.05)}
    moved = start | {"epsilon": np.array([0.2, 0.0, 0.1]), "delta": np.array([0.1, 0.1, 0.3])}
    limit = DeltaLimit(start, ["epsilon", "delta"])
    np.testing.assert_allclose(limit(moved)["delta"], [0.1, 0.0, 0.1])
    np.testing.assert_allclose(DeltaLimit(start, ["epsilon"])(moved)["epsilon"], [0.2, 0.1, 0.3])
    gradient = limit.chained(limit(moved), {"epsilon": np.ones(3), "delta": np.full(3, 2.0)})
    np.testing.assert_allclose([gradient["epsilon"], gradient["delta"]], [[1, 3, 3], [2, 0, 0]])


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.floats(-0.2, 1), st.floats(0, 0.5), st.floats(-0.2, 0.5), st.floats(0, 1))
def test_every_delta_that_is_allowed_gives_a_positive_stiffness(epsilon, shear, gamma, share):
    c11, c66 = 1 + 2 * epsilon, shear * (1 + 2 * gamma)
    low, high = delta_range(epsilon, shear, c66)
    if c66 < c11 and low <= high:
        c13 = np.sqrt(max((1 - shear) * (1 - shear + 2 * (low + share * (high - low))), 0)) - shear
        assert np.linalg.eigvalsh([[1, c13, c13], [c13, c11, c11 - 2 * c66], [c13, c11 - 2 * c66, c11]]).min() > -1e-7


def test_a_parameter_from_vp_follows_its_table_and_the_start(small):
    table = 'model.initial.rho={kind="from_vp", vp=[1000, 2200, 2400], values=[1500, 2000, 2300], water=1030}'
    start = fwi_cli.load(small, [*SEA, table]).initial
    np.testing.assert_allclose(start["vs"][14:], 0.55 * start["vp"][14:])
    vp = start["vp"][14:]
    np.testing.assert_allclose(
        start["rho"][14:], np.clip(np.maximum(2000 + (vp - 2200) / 2.4, 2000 + 1.5 * (vp - 2200)), None, 2300)
    )
    assert not start["vs"][:14].any()
    assert (start["rho"][:14] == 1030).all()


REFUSED = [
    ([*IN_TIME, "model.true.epsilon=0.1", "model.true.delta=0.2"], "delta must be at most epsilon, 0.1"),
    ([*ELASTIC, "model.true.delta=0.3"], "delta makes waves grow"),
    ([*ELASTIC, "model.true.delta=-0.4"], "delta must be at least"),
    ([*ELASTIC, "model.true.epsilon=-0.4"], "epsilon must be above"),
    ([*ELASTIC, "model.true.epsilon=20"], "not in percent"),
    ([*VOLUME, "physics.equation=elastic", "model.true.vs=1600", "model.true.gamma=0.8"], "gamma must be below"),
    ([*ELASTIC, "model.true.gamma=0.1"], "2D elastic waves have none"),
    ([*IN_TIME, "model.true.qs=20"], "acoustic waves have none"),
    ([*SH, "model.true.epsilon=0.1"], "SH waves have none"),
    (["model.true.epsilon=0.1", "physics.domain=frequency"], "anisotropic 2D acoustic"),
    ([*IN_TIME, *RUGGED, "model.true.epsilon=0.1"], "epsilon cannot be used under rugged free ground"),
    ([*ELASTIC, *RUGGED, "numerics.topography=staircase"], "a staircase is for acoustic waves"),
    ([*IN_TIME, "model.true.q=1.5"], "in time must be at least 2"),
    ([*SH, 'survey.components=["z"]'], "SH waves move along y alone"),
    ([*SH, "survey.source_type=force_z"], "source_type"),
    ([*SH, SHAPE, 'model.true.vs={kind="layers", layers=[{value=0}, {top=50, value=2000}]}'], "do not enter a fluid"),
    ([*SH, 'model.true.rho={kind="from_vp", factor=1}'], "makes it from vp"),
    ([*VOLUME, "physics.equation=sh", "model={true={vs=2400}}"], "it is for 2D grids"),
    ([*ELASTIC, 'survey.components=["strain"]'], "survey.gauge: a fibre needs it"),
    ([*ELASTIC, "survey.gauge=10"], "it is for a fibre"),
    ([*ELASTIC, *FIBRE, "survey.gauge=200"], "the gauges' ends span"),
    ([*ELASTIC, *FIBRE, "survey.receivers={x=400, z=100}"], "the fibre has no direction"),
    ([*ELASTIC, 'model.true.vs={kind="from_vp", factor=0.5, water=0}'], "vp shows none at the top"),
    ([*ELASTIC, 'model.true.vs={kind="from_vp", vp=[2, 1], values=[1, 2]}'], "vp must rise"),
]


@pytest.mark.parametrize(("experiment", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_what_cannot_be_modelled_is_refused_by_name(small, experiment, message):
    with pytest.raises(fwi_cli.InputError, match=message):
        fwi_cli.load(small, experiment)


@pytest.mark.parametrize(
    ("experiment", "message"),
    [
        ([*SEA, "survey.receivers.z=160"], "hydrophones lie below the sea floor, which is at z = 135 m"),
        ([*SEA, "inversion.fixed_above=100"], "different fluids"),
        ([*IN_TIME, "model.true.epsilon=0.1"], "a false, slow wave"),
        ([*ELASTIC, "model.true.q=500", "model.true.qs=20"], "would give out energy"),
        ([*SH, *DENSITY, "model.true.vp=4000"], "do not depend on vp"),
    ],
)
def test_what_is_probably_a_slip_gets_a_warning(small, experiment, message):
    with pytest.warns(fwi_cli.ExperimentWarning, match=message):
        fwi_cli.load(small, experiment)
