"""The eikonal solver, tomography, the picker, and the real line."""

import json

import numpy as np
import pytest
from helpers import IN_TIME, fixed_spread, fwi, plan_of, sets

import fwi_cli
from fwi_cli.compute.workers import Workers
from fwi_cli.earth.grid import Grid
from fwi_cli.imaging import eikonal
from fwi_cli.imaging.first_breaks import first_arrivals
from fwi_cli.imaging.tomography import TravelTimes
from fwi_cli.survey.picking import Picks

GRID = Grid(10.0, (45, 80))
SPREAD = fixed_spread([[0, x] for x in range(3, 790, 98)], [[0, x] for x in range(11, 790, 25)])


def diving_times(offsets, top=1500, gradient=4):
    return 2 / gradient * np.arcsinh(gradient * offsets / (2 * top))


def test_times_are_exact_in_a_uniform_medium():
    distances = np.hypot(*(np.indices((30, 40)) - np.array([7.3, 11.6])[:, None, None]))
    np.testing.assert_allclose(
        eikonal.march(np.full((30, 40), 0.5), np.array([7.3, 11.6])).times, 0.5 * distances, rtol=2e-3
    )


def test_diving_waves_take_their_exact_time():
    times = TravelTimes(GRID, Picks(SPREAD, SPREAD.offsets), Workers(2))(np.ones(GRID.shape) / (1500 + 4 * GRID.depths))
    np.testing.assert_allclose(times, diving_times(SPREAD.offsets), rtol=1.5e-3)


def test_times_hold_in_a_steep_shallow_gradient():
    """208 m/s at the ground and 430 m/s at 3.5 m, in cells of 0.5 m."""
    grid, geometry = Grid(0.5, (60, 101)), fixed_spread([[0, 0.2]], [[0, x] for x in range(2, 50, 2)])
    times = TravelTimes(grid, Picks(geometry, geometry.offsets), Workers(1))(np.ones(101) / (208 + 63.4 * grid.depths))
    np.testing.assert_allclose(times, diving_times(geometry.offsets, 208, 63.4), atol=2e-4)


def test_waves_go_around_a_valley_and_not_through_its_air():
    grid = Grid(2.0, (200, 401), surface=tuple(300 - 0.75 * np.abs(np.arange(0, 801, 2) - 400)))
    geometry = fixed_spread([[0, 0]], [[0, 800]])
    assert TravelTimes(grid, Picks(geometry, geometry.offsets), Workers(1))(np.ones(grid.shape)) == pytest.approx(
        1000, rel=0.015
    )


def test_the_times_derivative_is_exact_and_has_its_transpose():
    rng, travel = np.random.default_rng(0), TravelTimes(GRID, Picks(SPREAD, SPREAD.offsets), Workers(2), least_share=0)
    slowness = rng.uniform(0.9, 1.1, GRID.shape) / (1500 + 4 * GRID.depths)
    change, weights = slowness * rng.standard_normal(GRID.shape), rng.standard_normal(SPREAD.traces)
    difference = (travel(slowness + 1e-8 * change) - travel(slowness - 1e-8 * change)) / 2e-8
    np.testing.assert_allclose(travel.change(change), difference, atol=1e-4 * np.abs(difference).max())
    assert np.vdot(travel.change_transposed(weights), change) == pytest.approx(weights @ travel.change(change))


def test_tomography_finds_a_slow_body_and_fwi_model_draws_it(small):
    true = (1800 + 4 * GRID.depths) * (1 - 0.2 * np.exp(-(((GRID.x - 400) / 80) ** 2) - ((GRID.depths - 50) / 40) ** 2))
    times = TravelTimes(GRID, Picks(SPREAD, SPREAD.offsets), Workers(2))(1 / true)
    rows = np.column_stack([SPREAD.sources[SPREAD.shot_of_trace, 1], SPREAD.receivers[:, 1], 1000 * times])
    np.savetxt(small.parent / "picks.csv", rows, delimiter=",", header="source_x,receiver_x,time (ms)", comments="")
    start = 'model.initial.vp={kind="tomography", picks="picks.csv", error=0.0003}'
    found = fwi_cli.load(small, [start]).initial["vp"]
    assert np.abs(found / true - 1)[1:12, 10:70].mean() < 0.025
    assert found[5, 40] < 0.92 * found[5, 15]  # of a true 0.8: the rays go around it
    assert (
        "Tomography fits 288 picks to 0."
        in fwi("model", small, "--out", "out", "--set", start, cwd=small.parent).stdout
    )
    assert (small.parent / "out/figures/tomography.png").exists()
    again = fwi_cli.load(small, [start, 'model.initial.vp.picks="out/picks.csv"']).initial["vp"]
    np.testing.assert_allclose(again, found, rtol=1e-3)
    np.savetxt(small.parent / "picks.csv", rows, delimiter=",", header="source_x,receiver_x,time", comments="")
    with pytest.raises(fwi_cli.InputError, match="must be in seconds"):
        fwi_cli.load(small, [start])


@pytest.mark.parametrize("noise", [1e-6, 0.02])
def test_the_picker_finds_the_onsets(small, noise):
    settings = [
        "model={true={vp=2000}}",
        "grid.shape=[45, 80]",
        'survey.wavelet={kind="kuepper", frequency=12, delay=0.03}',
    ]
    records = plan_of(small, *IN_TIME, *settings, f"survey.noise.level={noise}").model_data()
    errors = first_arrivals(records)[0] - 0.03 - records.geometry.offsets / 2000
    assert np.isfinite(errors).mean() > 0.9
    assert np.nanquantile(np.abs(errors), 0.95) < 0.012


@pytest.fixture
def line(reference_data, tmp_path):
    fwi("init", "field_line", ".", cwd=tmp_path)
    assert "Refrapy" in fwi("check", "field_line.toml", cwd=tmp_path, status=2).stderr
    (tmp_path / "refraction_line").symlink_to(reference_data / "refraction_line")
    return tmp_path / "field_line.toml"


def test_the_real_line_is_fitted_from_its_picks_and_then_from_its_waveforms(line):
    assert fwi_cli.load(line).made.found.rms < 1e-3
    fwi("invert", line, cwd=line.parent)
    misfits = json.loads((line.parent / "runs/field_line/summary.json").read_text())["shot_misfit"]
    assert misfits["inverted"]["final"] < 0.5 * misfits["inverted"]["initial"]
    assert misfits["held_out"]["final"] < 0.7 * misfits["held_out"]["initial"]


def test_the_picker_agrees_with_the_real_lines_own_picks(line):
    experiment = fwi_cli.load(line, ["processing={}"])
    owners = experiment.made.found.picks.at(experiment.geometry, experiment.grid.ground_at)
    errors = np.abs(first_arrivals(experiment.observed)[0] - owners)
    assert np.isfinite(errors).sum() > 0.7 * 207
    assert np.mean(errors[np.isfinite(errors)] < 0.003) >= 0.9
    assert experiment.initial["vp"].max() < 4500
    fwi("model", line, *sets('model.initial.vp={kind="tomography", error=0.003}'), cwd=line.parent)
