"""Depth images of reflectors and a diffractor whose places are known."""

import numpy as np
import pytest
from helpers import ELASTIC, IN_TIME, fixed_spread, fwi, plan_of, read, relative_error, sets, write_experiment
from scipy import signal

import fwi_cli
from fwi_cli.commands import migrate
from fwi_cli.commands.output import Output, Watcher
from fwi_cli.compute.workers import Workers
from fwi_cli.earth.grid import Grid
from fwi_cli.imaging.kirchhoff import Kirchhoff
from fwi_cli.imaging.reflections import Reflections
from fwi_cli.survey.records import Traces

TEXT = """
grid = { spacing = 10.0 }
model = { true.vp = { file = "vp.npy" }, initial.vp = { kind = "gradient", top = 2000.0, bottom = 2345.0 } }
[survey]
sources = { x = { start = 30.0, stop = 1360.0, count = 15 }, z = 15.0 }
receivers = { x = { start = 0.0, stop = 1390.0, step = 15.0 }, z = 15.0 }
wavelet = { kind = "ricker", frequency = 18.0 }
duration = 1.0
"""
GRID = Grid(10.0, (70, 140))
BACKGROUND = (2000 + 0.5 * GRID.depths) * np.ones(GRID.shape)
FLAT, DIFFRACTOR = 58, (22, 100)


def dipping_row(column):
    return 15 + np.tan(np.radians(30)) * (column - 35)


@pytest.fixture
def scatterers(tmp_path):
    rows, columns = np.indices(GRID.shape)
    change = 0.05 * (np.exp(-((rows - dipping_row(columns)) ** 2)) * (abs(columns - 55) < 25) + (rows == FLAT))
    change[DIFFRACTOR] = 0.3
    return write_experiment(tmp_path, TEXT, BACKGROUND * (1 + change))


def migrated(path, *settings, **options):
    planned, folder = plan_of(path, *settings, workers=2), path.parent / "out"
    run = planned.experiment, planned.plan
    models = migrate.chosen_models(*run, folder, None)
    migrate.migrate(*run, Output.of(planned.experiment, folder, Watcher()), migrate.Options(**options), models)
    return read(folder / "image.h5", "image")


def peak_near(values, expected):
    first = round(expected) - 6
    return first + np.argmax(values[first : first + 13])


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        (["physics.domain=time"], {"method": "kirchhoff"}),
        (["physics={domain='time', top='free'}"], {"method": "kirchhoff"}),
        (["physics={domain='time', top='free'}", "survey.components=['z']"], {"method": "kirchhoff"}),
        (["physics.domain=time"], {"method": "rtm"}),
        ([], {"method": "rtm"}),
        (["physics.domain=time"], {"method": "least_squares", "iterations": 4}),
        ([], {"method": "least_squares", "iterations": 3}),
    ],
)
def test_each_migration_puts_reflectors_and_a_diffractor_in_their_places(scatterers, settings, options):
    image = migrated(scatterers, *settings, **options)
    assert all(abs(peak_near(image[:, at], dipping_row(at)) - dipping_row(at)) <= 1 for at in (45, 55, 65))
    for picture in (image, np.abs(signal.hilbert(image, axis=0))):
        assert all(abs(peak_near(picture[:, column], FLAT) - FLAT) <= 1 for column in (50, 70, 90))
        assert abs(peak_near(picture[:, DIFFRACTOR[1]], DIFFRACTOR[0]) - DIFFRACTOR[0]) <= 1
        assert abs(peak_near(picture[DIFFRACTOR[0]], DIFFRACTOR[1]) - DIFFRACTOR[1]) <= 1


@pytest.mark.parametrize("method", ["kirchhoff", "rtm"])
def test_reflectivity_peaks_on_a_step(tmp_path, method):
    path = write_experiment(tmp_path, TEXT, BACKGROUND + 200 * (GRID.depths >= 400))
    image = migrated(path, "physics.domain=time", method=method, reflectivity=True)
    assert np.abs(image[15:, 70]).argmax() + 15 in (39, 40)
    assert image[39:41, 70].min() > 0


def uniform_image(values, receiver_step, workers=1):
    """Of one shot at x = 700 m, in 2000 m/s."""
    geometry = fixed_spread([[0, 700]], [[0, x] for x in np.arange(0, 1391, receiver_step)])
    times = 0.002 * np.arange(700)
    data = Reflections(Traces(geometry, times, values(geometry, times).astype(np.float32)), 0.05, 60.0, 2000.0)
    migration = Kirchhoff(GRID, np.full(GRID.shape, 2000.0), data, np.arange(140), 90, Workers(workers))
    return data.records, migration.gathers(np.zeros(geometry.traces, int))[0].T


def flat_reflection(geometry, times):
    phase = (np.pi * 18 * (times - np.hypot(geometry.offsets, 1100)[:, None] / 2000)) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def plain_image(records):
    down, image = np.hypot(GRID.depths, GRID.x - 700), 0
    for (_, x), trace in zip(records.geometry.receivers, records.values, strict=True):
        image = image + np.interp((down + np.hypot(GRID.depths, GRID.x - x)) / 2000, records.times, trace, right=0)
    return image


def test_the_kernel_matches_a_plain_sum():
    records, image = uniform_image(flat_reflection, 5)
    assert relative_error(image, plain_image(records)) < 0.04


def test_anti_aliasing_removes_the_noise_of_sparse_receivers():
    records, image = uniform_image(flat_reflection, 90)
    plain = plain_image(records)
    assert np.linalg.norm(image[5:45]) < 0.4 * np.linalg.norm(plain[5:45])
    assert image[55, 65:76].mean() > 0.7 * plain[55, 65:76].mean()


def test_the_command_draws_both_models_and_flat_gathers(small):
    folder, options = small.parent, sets(*IN_TIME)
    assert "Run `fwi invert` first" in fwi("migrate", small, "--model", "both", *options, cwd=folder, status=2).stderr
    fwi("invert", small, *options, cwd=folder)
    fwi("migrate", small, "--model", "both", "--method", "kirchhoff", *options, cwd=folder)
    path = folder / "runs/small/image.h5"
    assert read(path, "image").shape == read(path, "initial_image").shape == (45, 80)
    assert read(path, "gathers").shape == (9, len(read(path, "offset")), 45)
    assert {"image.png", "image_gathers.png"} <= {each.name for each in (folder / "runs/small/figures").iterdir()}
    assert "model: vp.npy" in fwi("migrate", small, "--model", "vp.npy", *options, cwd=folder).stdout


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ([], {"method": "kirchhoff"}, "needs time-domain records"),
        (ELASTIC, {"method": "kirchhoff"}, "2D acoustic"),
        ([], {"method": "stolt"}, "choose one of"),
        ([], {"aperture": 30}, "goes with --method kirchhoff"),
        ([], {"method": "least_squares", "iterations": 0}, "above 0"),
        ([], {"smoothing": np.nan}, "give a length"),
        ([], {"offset": 1}, "no trace has an offset"),
    ],
)
def test_bad_options_are_refused(small, settings, options, message):
    with pytest.raises(fwi_cli.InputError, match=message):
        migrate.check(fwi_cli.load(small, settings), migrate.Options(**options))
