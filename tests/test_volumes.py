"""3D models with faults and channels, patches that move, and grids that are turned on the map."""

import re

import numpy as np
import pytest
import segyio
from helpers import ELASTIC_VOLUME, VOLUME, fwi, plan_of, relative_error, sets
from hypothesis import given, settings
from hypothesis import strategies as st

import fwi_cli
from fwi_cli.survey.placement import Placement

MAP = "grid.map={x=512000, y=6140000, angle=30}"


def built(small, vp):
    return fwi_cli.load(small, [*VOLUME, "grid={spacing=10, shape=[41, 31, 51]}", f"model.true.vp={vp}"]).true["vp"]


def two_layers(top, more=""):
    return f'{{kind="layers", layers=[{{value=2400}}, {{top={top}, value=3000}}]{more}}}'


def depth_of_second(vp):
    return 10.0 * (vp == 3000).argmax(axis=0)


def test_an_interface_varies_along_y_and_along_its_strike(small):
    y, x = np.mgrid[0:310:10, 0:510:10]
    found = depth_of_second(built(small, two_layers("{z=100, dip=10, along_y={y=[0, 300], z=[0, 90]}}")))
    np.testing.assert_allclose(found - 5, 100 + x * np.tan(np.radians(10)) + 0.3 * y, atol=5.001)
    found = depth_of_second(built(small, two_layers("{z=200, amplitude=50, wavelength=400, strike=45}")))
    np.testing.assert_allclose(found - 5, 200 + 50 * np.sin(2 * np.pi * (x - y) / 400), atol=5.001)


def test_a_thrust_lifts_what_lies_above_it_and_repeats_the_section(small):
    vp = built(small, two_layers(250, ", faults=[{surface={z=0, dip=45}, throw=100}]"))[:, 0]
    assert (depth_of_second(vp)[5], depth_of_second(vp)[40]) == (250, 150)
    assert vp[[14, 15, 19, 20, 24, 25], 20].tolist() == [2400, 3000, 3000, 2400, 2400, 3000]


def test_a_channel_follows_its_course_and_has_a_parabolic_floor(small):
    body = '{{kind="uniform", value=2400, bodies=[{{shape="channel", {}, z=[100, 265], width=170, value=2300}}]}}'
    floor = 90 + 10 * (built(small, body.format("x=[0, 500], y=[150, 150]")) == 2300).sum(axis=0)
    assert floor[[6, 7, 11, 15, 19, 23, 24], 25].tolist() == [90, 110, 220, 260, 220, 110, 90]
    deepest = built(small, body.format("x=[0, 250, 500], y=[50, 250, 50]"))[25] == 2300
    assert deepest[[5, 25, 5], [0, 25, 50]].all()
    assert not deepest[5, 25]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (f"model.true.vp={two_layers('{z=100, strike=10}')}", "strike is for 3D"),
        (f"model.true.vp={two_layers('{z=100, along_y={dip=3}}')}", "along_y is for 3D"),
        (f"model.true.vp={two_layers('{z=100, along_y={y=[5, 1], z=[0, 1]}}')}", "y must rise"),
        (f"model.true.vp={two_layers(100, ', faults=[{surface=-5, throw=9}]')}", "moves nothing"),
        ('model.true.vp.bodies=[{shape="channel", x=[0, 9], y=[1, 2], z=[1, 9], value=1}]', "needs a width"),
        ('model.true.vp.bodies=[{shape="box", x=[0, 9], z=[1, 9], width=3, value=1}]', "no other shape"),
        ('model.true.vp.bodies=[{shape="channel", x=[0, 9], z=[1, 9], width=3, value=1}]', "as many y as x"),
        ("survey.receivers={x=100, offset_y=5, z=9}", "offset_y is for 3D"),
        ("survey.receivers={x=100, y=1, offset_y=5, z=9}", "not both"),
        (MAP, "grid.map: the grid is 2D"),
    ],
)
def test_what_cannot_be_built_is_named(small, setting, message):
    with pytest.raises(fwi_cli.InputError, match=message):
        fwi_cli.load(small, ["grid.shape=[45, 80]", setting])


def test_a_patch_moves_with_its_source(small):
    patch = 'survey.receivers={offset=[-40, 40], offset_y=[-30, 80], grid=true, z=20, outside="drop"}'
    receivers = fwi_cli.load(small, [*VOLUME, patch]).geometry.receivers[:, 1:]
    assert receivers.tolist() == [[31, 43], [31, 123], [141, 43], [141, 123], [103, 211], [103, 291]]


def test_records_go_through_segy_in_map_coordinates_and_come_back_on_the_grid(small):
    fwi("forward", small, *sets(*VOLUME, MAP), cwd=small.parent)
    fwi("convert", "runs/small/data.h5", "shots.sgy", cwd=small.parent)
    with segyio.open(small.parent / "shots.sgy", ignore_geometry=True) as file:
        header = file.header[0]
        found = np.array([header[segyio.su.sx], header[segyio.su.sy]]) / -header[segyio.su.scalco]
    np.testing.assert_allclose(found, [512000 + 83 * 0.75**0.5 - 61 / 2, 6140000 + 83 / 2 + 61 * 0.75**0.5], 0, 0.01)
    made = fwi_cli.load(small, VOLUME).geometry
    wavelet = 'survey={wavelet={kind="ricker", frequency=8}}'
    for name in ("shots.sgy", "runs/small/data.h5"):
        reading = [*VOLUME, wavelet, f'data.files=["{name}"]']
        geometry = fwi_cli.load(small, [*reading, MAP]).geometry
        np.testing.assert_allclose(geometry.sources, made.sources, atol=0.01)
        np.testing.assert_allclose(np.sort(geometry.receivers, 0), np.sort(made.receivers, 0), atol=0.01)
    with pytest.raises(fwi_cli.InputError, match="outside the model") as refusal:
        fwi_cli.load(small, reading)
    advised = fwi_cli.load(small, [*reading, re.search(r"grid.map = \{.*\}", str(refusal.value))[0].replace(" ", "")])
    assert advised.config.grid.map.angle == 30
    fwi("invert", small, *sets(*reading, MAP, "inversion.iterations=1"), "--out", "read", cwd=small.parent)
    assert {"depth_slices_vp.png", "sections_vp.png"} < {path.name for path in small.parent.glob("read/figures/*")}


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(-44, 44), st.floats(-1e7, 1e7), st.floats(100, 3e4))
def test_the_placement_around_a_rectangle_of_stations_is_its_own(angle, north, length):
    stations = np.mgrid[0:1:5j, 0:0.6:4j].reshape(2, -1).T * length
    points = Placement(5e5, north, angle).to_map(stations)
    found = Placement.around(points)
    assert found.angle == pytest.approx(angle, abs=0.01)
    assert found.to_grid(points).min() >= 0
    np.testing.assert_allclose(found.to_grid(points), stations, atol=2 + 3e-4 * length)


@pytest.mark.parametrize("settings", [VOLUME, ELASTIC_VOLUME], ids=["acoustic", "elastic"])
def test_a_coarsened_stage_models_the_data_of_the_users_grid(small, settings):
    plan = plan_of(small, *settings, "grid={spacing=10, shape=[27, 27, 33]}", "inversion.stages=[{lowpass=9}]")
    seen, solver = plan.stage_view(0, plan.observed())
    assert plan.stages[0].mesh.spacing > 20
    assert relative_error(solver.forward(plan.experiment.true), seen.values) < 0.03
