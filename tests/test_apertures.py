"""Each shot's window of a long model, against the whole model."""

import numpy as np
import pytest
from helpers import Planned, marmousi, relative_error
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import fwi_cli
from fwi_cli.earth.grid import Grid, window_grid
from fwi_cli.physics.parts import InParts
from fwi_cli.planning.apertures import shot_groups
from fwi_cli.survey.geometry import Geometry

RECORDS = ['survey.wavelet={kind="ricker", frequency=12}', "survey.duration=0.6", "survey.interval=0.004"]
IN_TIME = [*RECORDS, "physics.domain=time", "inversion.stages=[{lowpass=16}]"]
ELASTIC = [
    *IN_TIME,
    "physics.equation=elastic",
    "model.true.vs=1250",
    "model.initial.vs=1200",
    "inversion.fixed_above=0",
]
HILLS = ["grid.surface={z=30, amplitude=20, wavelength=700}", "survey.sources.depth=20", "survey.receivers.depth=20"]
CASES = {
    "frequency, damped under a free surface": ["physics.top=free", "inversion.damping=8"],
    "time": IN_TIME,
    "time, free surface, density": [*IN_TIME, "physics.top=free", "model.true.rho=1800", "model.initial.rho=1700"],
    "time, hills": [*IN_TIME, *HILLS, "physics.top=free", "numerics.coarsen=false"],
    "hybrid": [*RECORDS, "physics.domain=hybrid", "inversion.damping=10"],
    "elastic, free surface": [*ELASTIC, "physics.top=free", "survey.wavelet.frequency=7", "inversion.stages=[{}]"],
}


def line(*settings, columns=900):
    """Four shots with short spreads, far apart on a rough model."""
    noise = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((30, 2000)), (1, 6))[:, :columns]
    start = np.linspace(2000, 2500, 30)[:, None] * np.ones(columns)
    return fwi_cli.load(
        {
            "grid": {"spacing": 10.0},
            "model": {"true": {"vp": start + 500 * noise}, "initial": {"vp": start}},
            "survey": {
                "sources": {"x": [1013.0, 1127.0, 4400.0, 7731.0], "depth": 25.0},
                "receivers": {"offset": {"start": -500.0, "stop": -60.0, "step": 20.0}, "depth": 25.0},
            },
            "inversion": {"total_variation": 0.0, "stages": [{"frequencies": [9.0, 16.0]}]},
        },
        settings,
    )


@pytest.mark.parametrize("settings", CASES.values(), ids=CASES)
def test_the_gradient_is_the_whole_models_to_a_percent(settings):
    cut, whole = Planned(line(*settings), 3), Planned(line(*settings, "numerics.aperture=1e9"))
    data, start = whole.observed(), whole.experiment.initial
    found, expected = (each.objective(0, data).evaluate(start) for each in (cut, whole))
    assert found.value == pytest.approx(expected.value, rel=0.01)
    for name in found.gradient:
        assert relative_error(found.gradient[name], expected.gradient[name]) < 0.01
    assert not np.array_equal(found.gradient["vp"], expected.gradient["vp"])
    alone = Planned(cut.experiment, 1).objective(0, data).evaluate(start)
    np.testing.assert_array_equal(alone.gradient["vp"], found.gradient["vp"])


def test_undamped_spectra_give_the_whole_models_gradient_to_two_percent_below_the_water():
    """Waves that graze the top never end, so in the water the error is a few percent."""
    vp = np.hstack([marmousi()[::2, :: 2 * (-1) ** copy] for copy in range(4)])
    sources = {"x": np.linspace(10400.0, 14400.0, 8), "z": 20.0}
    tree = {
        "grid": {"spacing": 20.0},
        "model": {"true": {"vp": vp}, "initial": {"vp": ndimage.gaussian_filter(vp, 10, mode="nearest")}},
        "survey": {
            "sources": sources,
            "receivers": {"offset": {"start": -3e3, "stop": -100.0, "step": 20.0}, "z": 20.0},
        },
        "inversion": {"total_variation": 0.0, "stages": [{"frequencies": [4.0, 7.0, 10.0]}]},
    }
    cut, whole = (fwi_cli.load(tree, settings) for settings in ([], ["numerics.aperture=1e9"]))
    found, expected = (fwi_cli.objective(each)(each.initial)[1]["vp"][13:] for each in (cut, whole))
    assert np.mean(found == 0) > 0.5
    assert relative_error(found, expected) < 0.02


@pytest.mark.parametrize("settings", [["inversion.damping=8"], IN_TIME], ids=["frequency", "time"])
def test_the_solvers_memory_does_not_grow_with_the_line(settings):
    def needed(*more, columns):
        planned = Planned(line(*settings, *more, columns=columns))
        return planned.domain.gradient_bytes(planned.stages[0], planned.experiment.geometry)

    assert needed(columns=2000) < 1.05 * needed(columns=900)
    assert needed("numerics.aperture=1e9", columns=2000) > 3 * needed(columns=2000)


def test_modelling_leaves_out_only_what_cannot_return_in_time():
    cut, whole = Planned(line(*IN_TIME)), Planned(line(*IN_TIME, "numerics.aperture=1e9"))
    assert isinstance(cut.plan.modelling.modeller(cut.plan.mesh, cut.experiment.true, cut.experiment.geometry), InParts)
    assert relative_error(cut.model_data().values, whole.model_data().values) < 1e-3


def test_spectra_under_a_free_surface_get_the_whole_model_as_guided_waves_never_leave():
    experiment = line("physics.top=free")
    assert fwi_cli.objective(experiment)(experiment.initial)[1]["vp"][5].all()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.tuples(*[st.floats(0, 990)] * 4), min_size=1, max_size=12), st.floats(1, 400), st.floats(0, 40))
def test_groups_hold_every_shot_once_with_its_aperture(places, aperture, shared):
    sources, receivers = (np.pad(np.array(places)[:, pair], ((0, 0), (1, 0))) for pair in ([0, 1], [2, 3]))
    grid, geometry = Grid(10.0, (5, 100, 100), (0.0,) * 3), Geometry(sources, receivers, np.arange(len(places)))
    groups = shot_groups(grid, geometry, aperture, shared)
    assert [shot for group in groups for shot in range(group.traces.start, group.traces.stop)] == [*range(len(places))]
    for group in groups:
        own, stations = (
            window_grid(grid, group.window),
            np.vstack([sources[group.traces], receivers[group.traces]])[:, 1:],
        )
        assert np.all(own.origin[1:] <= np.maximum(stations - aperture, 0) + 1e-3)
        assert np.all(np.add(own.origin, own.size)[1:] >= np.minimum(stations + aperture, 990) - 1e-3)
