"""Starting models made from the waveforms: velocity analysis, and global searches."""

import numpy as np
import pytest
from helpers import fwi, read, sets, write_experiment
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fwi_cli
from fwi_cli.imaging import dix
from fwi_cli.io.picks import read_velocity_picks
from fwi_cli.report import deviation

pytestmark = pytest.mark.xdist_group("starts")
LAYERS = """
grid = { spacing = 10.0, shape = [100, 260] }
physics.domain = "time"
model.initial.vp = { kind = "velocity_analysis" }
[model.true.vp]
kind = "layers"
layers = [{ value = 1800 }, { top = 255, value = 2200 }, { top = 555, value = 2700 }, { top = 875, value = 3200 }]
[survey]
sources = { x = { start = 0.0, stop = 2560.0, step = 80.0 }, z = 10.0 }
receivers = { x = { start = 0.0, stop = 2580.0, step = 20.0 }, z = 10.0 }
wavelet = { kind = "ricker", frequency = 18.0 }
duration = 1.4
"""
INSIDE = [*range(3, 20), *range(32, 50), *range(62, 81)]  # rows that are clear of the interfaces


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    path = write_experiment(tmp_path_factory.mktemp("layers"), LAYERS)
    assert "residual moveout by round" in fwi("model", path, cwd=path.parent).stdout
    assert "Making the start" not in fwi("forward", path, cwd=path.parent).stdout
    return path


def from_the_file_alone(analysed, *settings):
    path = analysed.with_name("alone.toml")
    text = LAYERS[: LAYERS.index("[model.true")] + '[survey]\nwavelet = { kind = "ricker", frequency = 18.0 }\n'
    path.write_text(text + '[data]\nfiles = ["runs/small/data.h5"]\n')
    return fwi_cli.load(path, settings)


def test_interval_velocities_of_flat_layers_are_within_three_percent(analysed):
    true, found = (read(analysed.parent / "runs/small/model.h5", f"{role}/vp") for role in ("true", "initial"))
    assert np.abs(found / true - 1)[INSIDE].max() < 0.03
    figures = {path.stem for path in (analysed.parent / "runs/small/figures").iterdir()}
    assert {"semblance", "analysis_gathers", "rounds"} <= figures


def test_the_data_file_alone_gives_the_same_start(analysed):
    start = read(analysed.parent / "runs/small/model.h5", "initial/vp")
    np.testing.assert_allclose(from_the_file_alone(analysed).initial["vp"], start, rtol=1e-4)


def test_rounds_mend_a_users_poor_picks_and_a_flood_fills_the_base(analysed):
    (analysed.parent / "picks.csv").write_text("Time (ms);Velocity\n272;1800\n545;2130\n782;2390\n")
    experiment = from_the_file_alone(
        analysed, "model.initial.vp.picks=picks.csv", "model.initial.vp.flood={top={z=900, dip=1}, value=4000}"
    )
    true, rounds = read(analysed.parent / "runs/small/model.h5", "true/vp"), experiment.made.found.rounds
    assert np.abs(rounds[0].vp / true - 1)[INSIDE].max() > 0.05
    assert np.abs(experiment.initial["vp"] / true - 1)[INSIDE, 60:200].max() < 0.03
    assert rounds[-1].moveout < 0.2 * rounds[0].moveout
    assert (experiment.initial["vp"][95:] == 4000).all()


def test_dix_is_exact_for_exact_picks_and_stable_for_noisy_ones():
    true = dix.TimeModel(
        np.arange(20) * 100.0, np.zeros(20), 0.01, np.tile(np.repeat([1500, 2500, 2000.0], 40), (20, 1))
    )
    start, rng = true._replace(velocities=np.full((20, 120), 1500.0)), np.random.default_rng(0)

    def errors(times, noise):
        """The mean ones of the fit, and of Dix's own formula."""
        rms = true.rms(0, times) * rng.normal(1, noise, (20, len(times)))
        picks = dix.VelocityPicks(
            np.repeat(np.arange(20), len(times)), np.tile(times, 20), rms.ravel(), np.ones(rms.size)
        )
        plain = np.sqrt(np.abs(np.diff(rms**2 * times, prepend=0)) / times[0]).repeat(120 // len(times), axis=1)
        return [
            np.abs(each / true.velocities - 1).mean()
            for each in (dix.fit(start, picks, 1000, (1000, 5000)).velocities, plain)
        ]

    assert max(errors(np.array([0.4, 0.8, 1.2]), 0)) < 0.005
    fitted, plain = errors(np.arange(1, 13) / 10, 0.01)
    assert fitted < 0.5 * plain


SEARCHED = ["grid.shape=[45, 80]", 'model.true.vp={kind="gradient", top=1900, bottom=2600}']


@pytest.mark.parametrize("method", ["evolution", "annealing", "monte_carlo"])
def test_each_search_finds_a_gradient_and_is_seeded(small, method):
    spec = f'model.initial.vp={{kind="search", method="{method}", top=[1500, 3000], bottom=[1500, 3500], trials=300}}'
    experiment = fwi_cli.load(small, [*SEARCHED, spec])
    assert np.abs(experiment.initial["vp"] / experiment.true["vp"] - 1).max() < 0.03
    few = [
        fwi_cli.load(small, [spec, "model.initial.vp.trials=9", f"model.initial.vp.seed={seed}"]) for seed in (1, 1, 2)
    ]
    assert [np.array_equal(few[0].initial["vp"], each.initial["vp"]) for each in few[1:]] == [True, False]


def test_a_coarse_grid_is_searched_and_drawn(small):
    spec = 'model.initial.vp={kind="search", nodes=[2, 2], bounds=[1600, 3000], frequencies=[4, 7], trials=600}'
    assert "node [1, 1] = " in fwi("model", small, *sets(*SEARCHED, spec), cwd=small.parent).stdout
    true, found = (read(small.parent / "runs/small/model.h5", f"{role}/vp") for role in ("true", "initial"))
    assert np.abs(found / true - 1).max() < 0.05
    assert (small.parent / "runs/small/figures/search.png").exists()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("survey.receivers={offset=[20, 40], z=10, outside='drop'}", r"too few offsets(.|\n)*midpoint, x = "),
        ("model.initial.vp.picks=picks.csv", "at x = 900 m, the picks 2500 m/s at 0.5 s .* imaginary interval"),
        ("model.initial.vp.flood.top=2000", "below the model's base"),
        ("model.initial.vp={kind='search', top=[2000, 2000], bottom=3000}", r"vp.top = .*bounds are empty"),
        ("model.initial.vp={kind='search', top=2000, bottom=3000}", "bounds are empty"),
        ("model.initial.vp={kind='search'}", "bounds are empty"),
        ("model.initial.vp={kind='search', top=[1.5, 3], bottom=3}", "Give them in m/s"),
        ("model.initial.rho={kind='velocity_analysis'}", "makes vp of"),
    ],
)
def test_bad_input_says_where_and_why(tmp_path, setting, message):
    (tmp_path / "picks.csv").write_text("x,time,velocity\n900,0.5,2500\n900,0.6,2000\n")
    with pytest.raises(fwi_cli.InputError, match=message):
        fwi_cli.load(write_experiment(tmp_path, LAYERS), [setting])


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(["x,time,velocity\n", "t;vrms\n", ""]), st.text("0123456789.,;-e \nan", max_size=60))
def test_any_file_of_velocity_picks_is_read_or_refused(tmp_path, head, body):
    (tmp_path / "picks.csv").write_text(head + body)
    try:
        _, times, velocities = read_velocity_picks(tmp_path / "picks.csv")
    except fwi_cli.InputError:
        return
    assert min(times.min(), velocities.min()) > 0


def test_only_a_start_made_from_the_data_may_differ_from_a_stored_tables():
    logs = deviation.Logs(np.array([[0.0]]), np.arange(3.0), *np.full((3, 1, 3), 2000.0))
    stored = logs.rows()
    stored[:, 3] += 1
    assert [deviation.compare(logs, stored, 0.3, made)[0] for made in (False, True)] == [False, True]


@pytest.mark.parametrize(("points", "percent", "passes"), [(1, 1.0, True), (1, 4.0, False), (20, 1.0, False)])
def test_a_made_start_has_the_limits_of_a_result(points, percent, passes):
    logs = deviation.Logs(np.array([[0.0]]), np.arange(20.0), *np.full((3, 1, 20), 2000.0))
    stored = logs.rows()
    stored[:points, 3] *= 1 + percent / 100
    assert deviation.compare(logs, stored, 0.3, made=True)[0] == passes
