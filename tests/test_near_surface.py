"""Schedules, model parts, the ground, statics and the comparison of runs."""

import numpy as np
import pytest
from helpers import GROUND, IN_TIME, ROOT, block_model, fwi, plan_of, read, sets

import fwi_cli
from fwi_cli.earth import smoothing
from fwi_cli.earth.grid import Grid
from fwi_cli.inversion.preconditioner import Smoother
from fwi_cli.planning.schedules import efficient_frequencies
from fwi_cli.report.statics import vertical_times
from fwi_cli.survey.wavelets import Kuepper


def frequencies(plan):
    return [frequency for stage in plan.stages for frequency in stage.band.frequencies]


def test_the_schedules_are_hammads():
    assert efficient_frequencies(5, 30, 1500, 1000) == pytest.approx([5, 9.0, 16.3, 29.3], abs=0.051)
    expected = {
        "sirgue_pratt": [5, 9.0, 16.3],
        "desert_efficient": [2, 4.5, 10, 22.4],
        "sequential": 5 + 0.2 * np.arange(100),
        "desert": 2 + 0.2 * np.arange(65),
    }
    for name, values in expected.items():
        assert frequencies(plan_of(ROOT / f"configs/{name}.toml")) == pytest.approx(values, abs=0.051)


def test_an_efficient_schedule_defaults_to_the_survey_and_the_grid_in_both_domains(small):
    schedule = 'inversion={schedule={kind="efficient", start=10, stop=20}}'
    expected = 10 * np.hypot(1, np.hypot(757, 23) / 2 / 440) ** np.arange(3)
    assert frequencies(plan_of(small, schedule)) == pytest.approx(expected)
    assert [stage.band.lowpass for stage in plan_of(small, *IN_TIME, schedule).stages] == pytest.approx(expected)


def test_spectrum_reports_a_gap_in_the_wavenumbers_and_only_a_gap(small):
    assert "No frequency covers" in fwi("spectrum", small, cwd=small.parent).stdout
    schedule = sets('inversion={schedule={kind="efficient", start=10}}')
    assert "No frequency covers" not in fwi("spectrum", small, *schedule, cwd=small.parent).stdout
    assert (small.parent / "runs/small/figures/wavenumbers.png").exists()


def test_the_wavenumber_filter_passes_and_stops_what_it_should():
    def gain(kz, kx):
        wave = np.outer(*(np.cos(np.pi * k * (np.arange(100) + 0.5) / 100) for k in (kz, kx)))
        return np.linalg.norm(Smoother((100, 100), (0, 0), (0.4 * np.pi, 0.2 * np.pi))(wave)) / np.linalg.norm(wave)

    assert [gain(20, 0), gain(0, 10), gain(30, 0), gain(40, 0), gain(0, 20)] == pytest.approx(
        [1, 1, 0.5, 0, 0], abs=1e-6
    )


def test_the_least_squares_smoother_solves_its_normal_equations():
    field = np.random.default_rng(0).random((7, 9))
    down, across = (
        np.linalg.inv(np.eye(n) + 4 * np.diff(np.eye(n), axis=0).T @ np.diff(np.eye(n), axis=0)) for n in (7, 9)
    )
    np.testing.assert_allclose(smoothing.least_squares(Grid(10.0, (7, 9)), field, 40), down @ field @ across)


def test_the_kuepper_wavelet_has_its_formula_and_its_peak_frequency():
    wavelet = Kuepper.make(5.5, 2, 0.1, 3.0)
    length, times = wavelet.interval * 128, np.linspace(0, 0.5, 2001)
    angle = np.pi * np.clip((times - 0.1) / length, 0, 1)
    formula = np.sin(2 * angle) - 0.5 * np.sin(4 * angle)
    np.testing.assert_allclose(wavelet.samples(times), 3 * formula / formula.max(), atol=3e-3)
    assert wavelet.band(1)[0] == pytest.approx(5.5, abs=0.02)


def true_model(small, spec, *settings):
    return fwi_cli.load(small, ["grid.shape=[45, 80]", f"model.true.vp={spec}", *settings]).true["vp"]


@pytest.mark.parametrize(
    ("top", "depth"),
    [
        ("{z=105, dip=10}", lambda x: 105 + x * np.tan(np.radians(10))),
        ("{z=205, amplitude=50, wavelength=400, phase=90}", lambda x: 205 + 50 * np.cos(2 * np.pi * x / 400)),
        ("{x=[100, 300], z=[155, 355]}", lambda x: np.clip(55 + x, 155, 355)),
        ("{depth=131}", lambda x: 131 + np.interp(x, [0, 300, 790], [65, 0, 92])),
    ],
)
def test_interfaces_lie_where_they_are_said_to(small, top, depth):
    vp = true_model(
        small, f'{{kind="layers", layers=[{{value=2000}}, {{top={top}, value=3000, gradient=1}}]}}', *GROUND
    )
    below = 10 * np.arange(45)[:, None] - depth(10 * np.arange(80))
    np.testing.assert_allclose(vp, np.where(below >= -1e-9, 3000 + below, 2000))


@pytest.mark.parametrize(
    ("body", "area"),
    [
        ('shape="box", x=[105, 505], z=[105, 305]', 400 * 200),
        ('shape="ellipse", x=[105, 505], z=[105, 305]', np.pi * 200 * 100),
        ('shape="polygon", x=[105, 505, 305], z=[105, 105, 405]', 400 * 300 / 2),
    ],
)
def test_bodies_have_their_area_in_a_model_of_any_form(small, body, area):
    change = true_model(small, f'{{file="vp.npy", bodies=[{{{body}, change=-100}}]}}') - block_model()
    assert -change.sum() == pytest.approx(area, rel=0.02)
    assert change[15, 30] == pytest.approx(-100)


def test_heterogeneity_has_its_statistics_and_follows_its_seed(small):
    def noise(options):
        return true_model(small, f'{{file="vp.npy", random={{mean=500, deviation=50, {options}}}}}') - block_model()

    white, smooth = noise("seed=1"), noise("seed=1, length=20")
    assert [smooth.mean(), smooth.std()] == pytest.approx([500, 50])
    assert np.corrcoef(smooth[:, :-2].ravel(), smooth[:, 2:].ravel())[0, 1] == pytest.approx(np.exp(-0.25), abs=0.05)
    np.testing.assert_array_equal(white, noise("seed=1"))
    assert abs(np.corrcoef(white.ravel(), noise("seed=2").ravel())[0, 1]) < 0.1


@pytest.mark.parametrize("smoother", ["sigma=80", "length=200"])
def test_what_a_file_holds_above_the_ground_never_leaks(small, smoother):
    settings = [*GROUND, f'model.initial.vp={{kind="smoothed", {smoother}}}']
    clean = fwi_cli.load(small, settings)
    np.save(
        small.parent / "vp.npy", np.where(clean.grid.above_ground, np.resize([np.nan, 0, 330], (45, 80)), block_model())
    )
    dirty = fwi_cli.load(small, settings)
    np.testing.assert_array_equal(dirty.initial["vp"], clean.initial["vp"])
    assert (
        fwi_cli.objective(dirty)({"vp": dirty.grid.blanked(dirty.initial["vp"])})[0]
        == fwi_cli.objective(clean)(clean.initial)[0]
    )


def test_statics_are_the_exact_times_through_a_gradient():
    grid = Grid(10.0, (50, 3), (-20.0, 0.0), (-20.0, 30.0, 70.0))
    times = vertical_times(grid, np.repeat(1500 + 2 * grid.z[:, None], 3, axis=1), 333.0)
    np.testing.assert_allclose(times, np.log((1500 + 2 * 333) / (1500 + 2 * grid.ground)) / 2, rtol=5e-5)


def test_a_run_under_a_ground_reports_nothing_above_it_and_can_be_compared(small):
    settings, folder = sets(*GROUND, "report.statics.datum=300"), small.parent / "runs/small"
    assert "Worst statics error" in fwi("invert", small, *settings, cwd=small.parent).stdout
    ground = np.interp(10 * np.arange(80), [0, 300, 790], [65, 0, 92])
    air = 10 * np.arange(45)[:, None] < ground - 1e-9
    for name in ("true/vp", "initial/vp", "final/vp", "iterates/vp"):
        assert (np.isnan(read(folder / "inversion.h5", name)) == air).all()
    np.testing.assert_allclose(read(folder / "data.h5", "headers/receiver_z")[[0, 34]], [65, 92])
    assert "nan" not in (folder / "deviation.csv").read_text() + (folder / "deviation.md").read_text()
    statics = np.genfromtxt(folder / "statics.csv", delimiter=",", names=True)
    assert statics.dtype.names == ("x", "true", "initial", "final")
    assert statics["true"][0] == pytest.approx(1.1 * np.log((2000 + 300 / 1.1) / (2000 + 65 / 1.1)), rel=1e-3)
    assert {"statics", "error_vp"} <= {path.stem for path in (folder / "figures").iterdir()}

    fwi("invert", small, *settings, *sets("inversion.iterations=1"), "--out", "brief", cwd=small.parent)
    rows = {
        line.split("  ")[0]: line.split()
        for line in fwi("compare", folder, "brief", cwd=small.parent).stdout.splitlines()
    }
    assert rows["Iterations"][1:] == ["10", "2", "(20%)"]
    assert {"RMS error of vp, final (m/s)", "Worst statics error, final (ms)"} <= set(rows)
