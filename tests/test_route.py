"""Inversions that list no stages: the band, the noise, the density, layer stripping and the verdict."""

import json
import tomllib

import numpy as np
import pytest
from helpers import HYBRID, IN_TIME, fwi, plan_of, sets
from scipy import fft

import fwi_cli
from fwi_cli.earth.density import gardner, water_in
from fwi_cli.earth.grid import Grid
from fwi_cli.inversion.restart import smoothed_below
from fwi_cli.route.probe import Fit
from fwi_cli.route.verdict import verdict
from fwi_cli.survey import signal
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Traces

pytestmark = pytest.mark.xdist_group("route")

Z, X = np.meshgrid(20.0 * np.arange(31), 20.0 * np.arange(131), indexing="ij")
SLOW_TOP = 1500 + 1.6 * Z + 250 * (260 + 50 * np.sin(X / 300) < Z)
SURVEY = {
    "sources": {"x": {"start": 50, "stop": 2550, "count": 14}, "z": 20},
    "receivers": {"x": {"start": 0, "stop": 2600, "step": 40}, "z": 20},
}


def land(start, **inversion):
    return {
        "grid": {"spacing": 20.0},
        "model": {"true": {"vp": SLOW_TOP}, "initial": {"vp": start}},
        "survey": SURVEY,
        "inversion": {"band": [8.0, 11.0], "bounds": {"vp": [1300.0, 3500.0]}} | inversion,
    }


def ratio(result):
    errors = result.summary["rms_error"]["vp"]
    return errors["final"] / errors["initial"]


SKIPPING = land(1850 + 1.3 * Z)


@pytest.fixture(scope="module")
def stripped(tmp_path_factory):
    return fwi_cli.invert(fwi_cli.load(SKIPPING), tmp_path_factory.mktemp("stripped"), workers=1)


def test_a_start_that_skips_cycles_is_recovered_where_listed_stages_fail(stripped, tmp_path):
    assert ratio(stripped) < 0.5
    assert not stripped.summary["verdict"]["skips_cycles"]
    assert "the stripped model is kept" in stripped.summary["decisions"][-1]
    listed = SKIPPING | {"inversion": SKIPPING["inversion"] | {"stages": [{"frequencies": [8, 8.9, 9.9, 11]}]}}
    with pytest.warns(fwi_cli.ExperimentWarning) as caught:
        assert ratio(fwi_cli.invert(fwi_cli.load(listed), tmp_path, workers=1)) > 1
    assert any("The result probably skips cycles" in str(each.message) for each in caught)


def test_the_stored_stages_can_be_pasted_into_a_file(stripped, tmp_path):
    stages = tomllib.loads((stripped.folder / "stages.toml").read_text())["inversion"]["stages"]
    assert {"from_start", "smooth_below", "offsets"} <= {key for stage in stages for key in stage}
    with pytest.warns(fwi_cli.ExperimentWarning, match="the start looks cycle-skipped"):
        pasted = fwi_cli.invert(
            fwi_cli.load(land(SKIPPING["model"]["initial"]["vp"], stages=stages)), tmp_path, workers=1
        )
    np.testing.assert_array_equal(pasted.final["vp"], stripped.final["vp"])


def test_a_route_resumes_to_the_same_model(stripped, tmp_path):
    ends = stripped.history["iteration"][np.flatnonzero(np.diff(stripped.history["stage"]))]
    stops = {3, ends[0], ends[1] + 2, ends[4], ends[-1] + 1}

    def stop(iterate):
        if iterate.iteration in stops:
            raise KeyboardInterrupt

    for _ in stops:
        with pytest.raises(KeyboardInterrupt):
            fwi_cli.invert(fwi_cli.load(SKIPPING), tmp_path, workers=1, callback=stop)
    resumed = fwi_cli.invert(fwi_cli.load(SKIPPING), tmp_path, workers=2)
    np.testing.assert_array_equal(resumed.final["vp"], stripped.final["vp"])
    assert resumed.summary["decisions"] == stripped.summary["decisions"]


def test_a_good_start_goes_straight_on(small):
    options = [small, "--out", "out", *sets("inversion={iterations=15}")]
    printed = fwi("invert", *options, cwd=small.parent).stdout
    assert "so the run goes straight on" in printed
    assert "No sign of skipped cycles" in printed
    summary = json.loads((small.parent / "out/summary.json").read_text())
    assert len(summary["stages"]) == len(plan_of(small, "inversion={}").stages)
    assert "Already finished" in fwi("invert", *options, cwd=small.parent).stdout


def marine(rho):
    vp = np.where(Z < 100, 1500, 1700 + 0.8 * (Z - 100))
    survey = SURVEY | {"wavelet": {"kind": "ricker", "frequency": 7.5}, "duration": 2.4, "interval": 0.008}
    survey |= {"noise": {"level": 0.1, "of": "median_trace"}, "low_cut": [4, 5]}
    making = {"model": {"true": {"vp": vp} | rho}, "physics": {"domain": "time"}, "survey": survey}
    data = fwi_cli.forward(fwi_cli.load({"grid": {"spacing": 20.0}} | making))
    return {
        "grid": {"spacing": 20.0},
        "model": {"initial": {"vp": np.where(Z < 100, 1500, 1660 + 0.9 * (Z - 100))}},
        "data": {"files": [data]},
        "processing": {"estimate_source": True},
        "inversion": {"fixed_above": 100.0, "iterations": 8},
    }


@pytest.mark.parametrize("rho", [{"rho": {"kind": "gardner"}}, {}], ids=["gardner", "constant"])
def test_the_band_and_the_density_are_found_from_the_records(tmp_path, rho):
    experiment = fwi_cli.load(marine(rho))
    assert 4 < experiment.band[0] < 5.3
    result = fwi_cli.invert(experiment, tmp_path)
    chosen = tomllib.loads((tmp_path / "stages.toml").read_text())
    assert min(chosen["inversion"]["stages"][0]["frequencies"]) >= experiment.band[0]
    assert all(stage["tolerance"] == 0 for stage in chosen["inversion"]["stages"])  # the noise says when to stop
    assert ("model" in chosen) == ("rho" in result.final) == bool(rho)
    if rho:
        np.testing.assert_allclose(result.final["rho"], np.where(Z < 100, 1000, 310 * result.final["vp"] ** 0.25))


def test_the_noise_and_the_band_of_known_records():
    geometry = Geometry(
        np.zeros((1, 2)), np.column_stack([np.zeros(400), np.linspace(1000, 5000, 400)]), np.zeros(400, int)
    )
    times, frequencies = 0.004 * np.arange(1500), fft.rfftfreq(1500, 0.004)
    spectrum = np.sin(np.pi / 2 * np.clip(np.minimum(frequencies - 10, 40 - frequencies), 0, 1)) ** 2
    clean = 30 * fft.irfft(spectrum * np.exp(-2j * np.pi * frequencies * (1 + geometry.offsets[:, None] / 2000)), 1500)
    records = Traces(geometry, times, clean + 0.1 * np.random.default_rng(0).standard_normal(clean.shape))
    noise = signal.noise_spectrum(records, 4000.0, 0.0)
    assert np.median(next(iter(noise.values())).power) == pytest.approx(0.01, rel=0.1)
    assert signal.usable_band(records, noise) == pytest.approx((10.3, 39.7), abs=0.3)
    assert signal.noise_like(records, noise).values.std() == pytest.approx(0.1, rel=0.1)
    assert signal.noise_spectrum(records, 1e6, 0.0) is None


def test_nothing_outside_the_band_enters_a_misfit_in_time(small):
    data = fwi_cli.forward(fwi_cli.load(small, IN_TIME))
    hum = np.abs(data.traces).max() * np.hanning(len(data.time)) * np.sin(2 * np.pi * 3 * data.time)
    tree = tomllib.loads(small.read_text()) | {"survey": {"wavelet": {"kind": "ricker", "frequency": 18}}}
    tree |= {"model": {"initial": {"vp": np.full((45, 80), 2150.0)}}, "physics": {"domain": "time"}}

    def misfit(traces, **band):
        own = fwi_cli.Data(headers=data.headers, traces=traces, time=data.time)
        experiment = fwi_cli.load(tree | {"data": {"files": [own]}, "inversion": {"stages": [{}]} | band})
        return fwi_cli.objective(experiment)({})[0]

    assert misfit(data.traces + hum, band=[12, 40]) == pytest.approx(misfit(data.traces, band=[12, 40]), rel=0.02)
    assert misfit(data.traces + hum) != pytest.approx(misfit(data.traces), rel=0.2)


def test_a_stages_offsets_fit_what_processings_do(small):
    own, shared = (
        fwi_cli.load(small, [f"{table}.offsets=[100, 400]"]) for table in ("inversion.stages[0]", "processing")
    )
    assert (
        fwi_cli.objective(own)({})[0]
        == fwi_cli.objective(shared)({})[0]
        != fwi_cli.objective(fwi_cli.load(small))({})[0]
    )


def test_a_stage_ends_at_its_target(small, tmp_path):
    misfits = fwi_cli.invert(fwi_cli.load(small), tmp_path / "all").history["misfit"]
    history = fwi_cli.invert(
        fwi_cli.load(small, [f"inversion.stages[0].target_misfit={1.001 * misfits[2]}"]), tmp_path / "few"
    ).history
    assert history["misfit"][history["stage"] == 0].tolist() == misfits[:3].tolist()


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("inversion.band=[10, 40]", "8, 12 Hz is not within inversion.band"),
        ("inversion={band=[200, 300]}", "the usable band begins at 200 Hz"),
        ("inversion.offsets=[2000, 3000]", "it leaves no trace"),
        ("inversion.stages[1].smooth_below=500", "the model's base is at 440 m"),
        ('model.initial.vp={kind="gardner"}', "gardner makes rho"),
        ("survey.low_cut=[2, 3]", "it is for records"),
    ],
)
def test_keys_that_cannot_act_are_refused(small, setting, words):
    with pytest.raises(fwi_cli.InputError, match=words):
        fwi_cli.load(small, [setting])


def test_water_is_what_lies_on_top_at_its_speed():
    grid, vp = (
        Grid(10.0, (6, 2)),
        np.array([[1500, 1500, 1500, 1530, 1500, 2000], [1500, 1520, 1540, 1560, 1580, 1600]], float).T,
    )
    assert water_in(grid, vp, None).sum(axis=0).tolist() == [3, 0]
    assert water_in(grid, vp, 20.0).sum(axis=0).tolist() == [2, 2]
    assert gardner(vp, water_in(grid, vp, None))[[0, 5], 0] == pytest.approx([1000, 2073.1], abs=0.1)


def test_smoothing_keeps_the_top_and_takes_out_slow_layers_below():
    grid, start = Grid(20.0, Z.shape), 1500 + Z
    found = smoothed_below(grid, start - 600 * (np.abs(Z - 440) < 30) + 50 * np.sin(X / 50) * (Z < 100), start, 200, 10)
    np.testing.assert_allclose((found - start)[:5], 50 * np.sin(X / 50)[:5], atol=1e-9)
    assert (found[Z > 320] >= start[Z > 320] - 1e-9).all()


def test_the_verdict_says_where():
    x = np.linspace(0, 1200, 1201)
    geometry = Geometry(np.column_stack([0 * x, x]), np.column_stack([0 * x, x]), np.arange(len(x)))
    assert verdict(Fit(geometry, 1 + 0 * x, 0.15 * ((x >= 300) & (x < 400))))["x"] == [[300, 400]]
    assert not verdict(Fit(geometry, 1 + 0 * x, 0.01 + 0 * x))["skips_cycles"]
    assert [verdict(Fit(geometry, 1 + 0 * x, 0.05 + 0 * x), each)["skips_cycles"] for each in (0.02, 0.1)] == [
        True,
        False,
    ]


@pytest.mark.filterwarnings("ignore::fwi_cli.ExperimentWarning")
@pytest.mark.parametrize(
    "settings",
    [
        [*IN_TIME, "survey.sources.x.count=3"],
        [*IN_TIME, *HYBRID, "survey.sources.x.count=2"],
        ["grid.origin.z=90000", "survey.sources.z=90024", "survey.receivers.z=90047"],
        ["survey.receivers={x=780, z={start=20, stop=420, count=30}}"],
    ],
    ids=["time", "hybrid", "deep origin", "well"],
)
def test_layer_stripping_comes_to_an_end_in_every_domain_and_place(small, tmp_path, settings):
    wrong = ["model.initial.vp=3200", "inversion={iterations=1, band=[14, 20], offsets=[60, 700]}"]
    result = fwi_cli.invert(fwi_cli.load(small, [*settings, *wrong]), tmp_path / "out", workers=1)
    stages = tomllib.loads((result.folder / "stages.toml").read_text())["inversion"]["stages"]
    assert "layer stripping leaves" in result.summary["decisions"][-1]
    assert all(stage["offsets"][0] == 60 and stage["offsets"][1] <= 700 for stage in stages if "offsets" in stage)
    assert not any("iterations" in stage for stage in stages)
    assert any("smooth_below" in stage for stage in stages) != ("receivers={" in settings[0])
