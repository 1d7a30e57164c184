"""Dispersion, the start that it gives, and the defaults that follow from field records."""

import json
import tomllib
from dataclasses import replace

import hammer_records as line
import numpy as np
import pytest
from helpers import IN_TIME, fwi, read, sets

import fwi_cli
from fwi_cli.imaging import layered
from fwi_cli.inversion.preconditioner import DeepeningSmoother

LOVE = 'survey.components=["y"]'


@pytest.mark.parametrize("overtone", [0.0, 1.5])
def test_the_curve_follows_the_fundamental_mode_and_gives_the_layers(tmp_path, overtone):
    path = line.write(tmp_path, [line.gather(x, overtone=overtone) for x in line.SOURCES])
    experiment = fwi_cli.load(path, [LOVE])
    measured, grid = experiment.made.found, experiment.grid
    exact = np.array([line.love_speed(each) for each in measured.frequencies])
    assert measured.band[0] < 11
    assert measured.band[1] > (33 if overtone else 50)  # it ends where the overtone takes over
    assert np.sqrt(np.nanmean((measured.curve / exact - 1) ** 2)) < 0.015
    column = experiment.initial["vs"][:, grid.shape[1] // 2]
    np.testing.assert_allclose(
        [column[grid.z < 4].mean(), column[(grid.z > 6) & (grid.z < 15)].mean()], [line.SOIL, line.ROCK], rtol=0.1
    )
    assert experiment.config.physics.equation == "sh"
    assert grid.x[0] < -3
    assert grid.x[-1] > 49


def test_layered_curves_are_the_exact_ones():
    frequencies = np.array([8.0, 20, 50])
    found = layered.modal_curve(layered.Waves(frequencies, True, 1), [5, 9], [400, 700], [line.SOIL, line.ROCK], 2000)
    np.testing.assert_allclose(found, [line.love_speed(each) for each in frequencies], rtol=2e-3)
    found = layered.modal_curve(layered.Waves(frequencies, False, 1), [50, 9], 200 * 3**0.5, [200, 200], 2000)
    np.testing.assert_allclose(found, 200 * np.sqrt(2 - 2 / 3**0.5), rtol=2e-3)


def test_what_the_file_says_overrules_the_records(tmp_path):
    given = ["grid.spacing=0.8", "model.initial.qs=25", "processing.hold_out=[]", "inversion.misfit=l2"]
    experiment = fwi_cli.load(line.write(tmp_path), [LOVE, *given])
    assert (experiment.grid.spacing, experiment.config.inversion.misfit) == (0.8, "l2")
    assert np.all(experiment.initial["qs"] == 25)
    assert not experiment.processing.held_out.any()


def test_noise_has_no_dispersion(tmp_path):
    path = line.write(tmp_path, np.random.default_rng(0).standard_normal((6, 24, line.COUNT)))
    with pytest.raises(fwi_cli.InputError, match="no surface wave stands out"):
        fwi_cli.load(path)


def test_init_writes_an_experiment_whose_comments_hold_what_the_program_would_choose(tmp_path):
    line.write(tmp_path)
    fwi("init", "--from", *(f"shots/{shot}.dat" for shot in range(6)), "site", cwd=tmp_path)
    text = (tmp_path / "site.toml").read_text()
    assert tomllib.loads(text)["data"]["files"] == ["shots/*.dat"]
    lines = [each.removeprefix("# ") if " = " in each else each for each in text.splitlines()]
    (tmp_path / "all.toml").write_text("\n".join(lines))
    assert "inversion" in tomllib.loads("\n".join(lines))
    assert fwi_cli.load(tmp_path / "all.toml").config == fwi_cli.load(tmp_path / "site.toml").config
    assert "exists" in fwi("init", "site", "--from", "shots/*.dat", cwd=tmp_path, status=2).stderr


def test_smoothing_that_grows_with_depth_is_symmetric_and_widens():
    smooth = DeepeningSmoother((1 + np.arange(60)[:, None] / 15) * np.ones(201), [0.0, 3.0], [0, 0])
    a, b = np.random.default_rng(0).standard_normal((2, 60, 201))
    assert np.vdot(a, smooth(b)) == pytest.approx(np.vdot(smooth(a), b))
    x = np.arange(201) - 100
    spread = smooth(np.ones((60, 1)) * (x == 0))
    np.testing.assert_allclose(np.sqrt(spread @ x**2)[[0, 15, 45]], [3, 6, 12], rtol=0.01)


def test_when_held_out_shots_get_worse_the_best_model_is_reported(small):
    """The inverted shots come from one model, and the held-out one from the start."""
    experiment = fwi_cli.load(small, IN_TIME)
    data, of_start = fwi_cli.forward(experiment), fwi_cli.forward(experiment, {"vp": np.full((45, 80), 1900.0)})
    data = replace(data, traces=np.where(data.headers["shot"][:, None] == 3, of_start.traces, data.traces))
    tree = {
        "grid": {"spacing": 10, "shape": [45, 80]},
        "model": {"initial": {"vp": 1900}},
        "data": {"files": [data]},
        "physics": {"domain": "time"},
        "survey": {"wavelet": {"kind": "ricker", "frequency": 18}},
        "processing": {"hold_out": [3]},
        "inversion": {"stages": [{"lowpass": 14, "iterations": 4}]},
    }
    with pytest.warns(UserWarning) as warned:  # noqa: PT030
        result = fwi_cli.invert(fwi_cli.load(tree), small.parent / "out")
    assert any("HELD-OUT SHOTS GOT WORSE" in str(each.message) for each in warned)
    assert np.all(read(small.parent / "out/inversion.h5", "final/vp") == 1900)
    assert result.summary["held_out_remark"].endswith("the start")


def test_the_real_surface_wave_line_agrees_with_its_owners_curve(reference_data, tmp_path):
    fwi("init", "masw_line", ".", cwd=tmp_path)
    (tmp_path / "masw_line").symlink_to(reference_data / "masw_line")
    short = sets("inversion.stages=[{lowpass=20}]", "inversion.iterations=3")
    fwi("invert", "masw_line.toml", *short, cwd=tmp_path)
    fwi("spectrum", "masw_line.toml", *short, cwd=tmp_path)
    assert json.loads((tmp_path / "runs/masw_line/summary.json").read_text())["held_out_correlation"]["final"] > 0.87
    table = np.genfromtxt(tmp_path / "runs/masw_line/dispersion.csv", delimiter=",", skip_header=1)
    frequencies, slownesses = np.loadtxt(reference_data / "masw_line/rayleigh_0.txt").T[:2]
    for column, highest in ((3, 20), (2, 45)):  # of the final model, in the band that it fitted; and as measured
        part = table[(table[:, 1] >= 10) & (table[:, 1] <= highest)]
        misses = part[:, column] * np.interp(part[:, 1], frequencies, slownesses) - 1
        means = [np.nanmean(misses[part[:, 1] == each]) for each in np.unique(part[:, 1])]
        assert np.sqrt(np.mean(np.square(means))) < 0.03


def test_a_dipping_bedrock_is_recovered_from_love_waves_alone(tmp_path):
    layers = [{"value": 300, "gradient": 12}, {"top": {"x": [-20, 140], "z": [17, 10]}, "value": 650}]
    making = {
        "grid": {"spacing": 0.8, "shape": [56, 200], "origin": {"x": -20}},
        "model": {"true": {"vs": {"kind": "layers", "layers": layers}, "qs": 25}},
        "survey": {
            "sources": {"x": [-12, -4, 30, 58, 86, 119, 127], "z": 0},
            "receivers": {"x": np.arange(0.0, 116, 5), "z": 0},
            "wavelet": {"kind": "ricker", "frequency": 20},
            "duration": 0.9,
            "noise": {"level": 0.2, "of": "median_trace"},
        },
        "physics": {"equation": "sh", "top": "free"},
    }
    experiment = fwi_cli.load({"data": {"files": [fwi_cli.forward(fwi_cli.load(making))]}})
    result, x, z = fwi_cli.invert(experiment, tmp_path), experiment.grid.x, experiment.grid.depths
    true, judged = np.where(z >= 17 - 7 * (x + 20) / 160, 650, 300 + 12 * z), (z < 25) & (x > 0) & (x < 115)
    before, after = (np.sqrt(np.mean((each["vs"] / true - 1)[judged] ** 2)) for each in (result.initial, result.final))
    assert after < min(0.08, 0.7 * before)
    assert result.summary["held_out_correlation"]["final"] > 0.98
    assert not result.summary["verdict"]["skips_cycles"]
