"""What a model's file says of its own axes, spacings and units."""

import itertools

import h5py
import numpy as np
import pytest
import xarray
from seismic_files import segy

import fwi_cli
from fwi_cli.commands.convert import Options, convert

pytestmark = pytest.mark.filterwarnings("error::fwi_cli.ExperimentWarning")
Warned = fwi_cli.ExperimentWarning


def plane(*axes):
    """Linear, so that interpolation is exact; and no two axes are alike."""
    return 2000 + sum(slope * at for slope, at in zip((1.0, 0.25, 0.5), np.ix_(*axes), strict=False))


VOLUME = plane(*(10.0 * np.arange(count) for count in (5, 6, 7)))


@pytest.fixture
def load(tmp_path):
    def load(content=None, spacing=10, ndim=2, grid=None, **keys):
        if content is not None:
            (tmp_path / "v").write_bytes(content)
        station = {"x": 0, "z": 0} | ({"y": 0} if ndim == 3 else {})
        tree = {"grid": {"spacing": spacing} | (grid or {}), "model": {"true": {"vp": {"file": tmp_path / "v"} | keys}}}
        return fwi_cli.load(tree | {"survey": {"sources": station, "receivers": station | {"x": 30}}}).true["vp"]

    return load


def rsf(values, keys):
    counts = " ".join(f"n{axis}={count}" for axis, count in enumerate(values.shape[::-1], 1))
    return f"{counts} {keys}\n\x0c\x0c\x04".encode() + values.astype("<f4").tobytes()


@pytest.mark.parametrize("spacing", [6.25, 12.5, 10])
@pytest.mark.parametrize("word", ["cdpx", "gx", "sx"])
@pytest.mark.parametrize("x", [12.5 * np.arange(21), np.linspace(250, 0, 21), np.array([0, 10, 30, 60, 100, 170, 250])])
def test_a_segy_models_own_spacings_are_used(load, spacing, word, x):
    with pytest.warns(Warned, match="dz = 6.25 m, dx = .* resampled"):
        vp = load(segy(plane(6.25 * np.arange(17), x).T, dt=6250, scalco=-10, **{word: 10 * x}), spacing)
    np.testing.assert_allclose(vp, plane(np.arange(0, 101, spacing), np.arange(0, 251, spacing)))


def test_headers_that_may_be_placeholders_are_named_and_can_be_overruled(load):
    values = plane(10.0 * np.arange(9), 10.0 * np.arange(12))
    with pytest.warns(Warned, match="taken as the grid's nodes"):
        np.testing.assert_array_equal(load(segy(values.T, dt=4000)), values)
    with pytest.warns(Warned, match="begins at x = 500 m"):
        load(segy(values.T, dt=10, gx=500 + 10 * np.arange(12)))


def test_a_files_spacing_can_be_given(tmp_path):
    values = plane(5.0 * np.arange(17), 20.0 * np.arange(7))
    (tmp_path / "a.sgy").write_bytes(segy(values.T, dt=4000, gx=np.arange(7)))
    values.astype("<f4").tofile(tmp_path / "a.bin")
    for given in ({"file": tmp_path / "a.sgy"}, {"file": tmp_path / "a.bin", "shape": [17, 7]}, {"file": values}):
        tree = {"grid": {"spacing": 10}, "model": {"true": {"vp": given | {"spacing": {"x": 20, "z": 5}}}}}
        vp = fwi_cli.load(tree | {"survey": {"sources": {"x": 0, "z": 0}, "receivers": {"x": 30, "z": 0}}}).true["vp"]
        np.testing.assert_allclose(vp, plane(10.0 * np.arange(9), 10.0 * np.arange(13)))


@pytest.mark.parametrize("axes", list(map("".join, itertools.permutations("zyx"))))
def test_every_order_of_axes(load, tmp_path, axes):
    stored = VOLUME.transpose(["zyx".index(axis) for axis in axes])
    np.testing.assert_array_equal(
        load(stored.astype("<f4").tobytes(), ndim=3, grid={"shape": [5, 6, 7]}, axes=axes), VOLUME
    )
    labels = {"z": "Depth", "y": '"Crossline"', "x": "Distance"}
    np.testing.assert_array_equal(
        load(rsf(stored, " ".join(f"label{3 - at}={labels[axis]}" for at, axis in enumerate(axes))), ndim=3), VOLUME
    )
    coordinates = {
        axis: (axis, 0.01 * np.arange(count), {"units": "km"}) for axis, count in zip(axes, stored.shape, strict=True)
    }
    xarray.DataArray(stored / 1000, coordinates, list(axes), "vp", {"units": "km/s"}).to_netcdf(
        tmp_path / "v", engine="h5netcdf"
    )
    np.testing.assert_allclose(load(ndim=3), VOLUME)


def test_rsf_runs_z_x_y_and_gives_its_steps_and_units(load):
    np.testing.assert_array_equal(load(rsf(VOLUME.transpose(1, 2, 0), ""), ndim=3), VOLUME)
    with pytest.warns(Warned, match="dz = 5 m, dx = 20 m"):
        vp = load(rsf(plane(5.0 * np.arange(9), 20.0 * np.arange(4)).T / 1000, 'd1=0.005 d2=0.02 unit2=km unit="km/s"'))
    np.testing.assert_allclose(vp, plane(10.0 * np.arange(5), 10.0 * np.arange(7)), rtol=1e-6)


@pytest.mark.parametrize("turned", [False, True])
def test_a_segy_volume_in_any_order_of_traces(load, turned):
    y, x = (10.0 * each.ravel() for each in np.indices((6, 7)))
    words = {"cdpx": 0.6 * x - 0.8 * y, "cdpy": 0.8 * x + 0.6 * y} if turned else {"cdpx": x, "cdpy": y}
    order = np.random.default_rng(0).permutation(42)
    words = {name: each[order].round() for name, each in (words | {"iline": y / 10 + 1, "xline": x / 10 + 1}).items()}
    np.testing.assert_array_equal(load(segy(VOLUME.reshape(5, -1).T[order], dt=10_000, **words), ndim=3), VOLUME)


def test_converting_a_model_keeps_its_size(tmp_path):
    x = 12.5 * np.arange(21)
    (tmp_path / "a.sgy").write_bytes(segy(plane(6.25 * np.arange(17), x).T, dt=6250, scalco=-10, cdpx=10 * x))
    with pytest.warns(Warned, match="resampled to 6.25 m"):
        convert(tmp_path / "a.sgy", tmp_path / "a.h5", Options(parameter="vp"), False)
    with h5py.File(tmp_path / "a.h5") as file:
        np.testing.assert_allclose(file["initial/vp"], plane(file["z"], file["x"]))
        assert (file["z"][-1], file["x"][-1]) == (100, 250)
