"""The Python interface: arrays in and out, the Jacobian, the callback, PyTorch, xarray and the examples."""

import re
import subprocess
import sys
import tomllib

import h5py
import numpy as np
import pytest
import xarray
from helpers import (
    DENSITY,
    ELASTIC,
    HYBRID,
    IN_TIME,
    ROOT,
    RUGGED,
    SMALL,
    block_model,
    fwi,
    green,
    read,
    relative_error,
    sets,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator

import fwi_cli

EXACT = ["numerics.precision=double", "numerics.coarsen=false"]


def tree(**tables):
    """The small experiment, with an array for its file."""
    document = tomllib.loads(SMALL)
    document["model"]["true"]["vp"] = block_model()
    return document | tables


def with_data(data, **tables):
    return {"grid": {"spacing": 10}, "model": {"initial": {"vp": np.full((45, 80), 2200)}}, "data": data} | tables


@pytest.mark.parametrize("settings", [[], IN_TIME, ELASTIC], ids=["frequency", "time", "elastic"])
def test_forward_from_arrays_gives_what_the_command_stores(small, settings):
    fwi("forward", small, "--out", ".", *sets(*settings), cwd=small.parent)
    data = fwi_cli.forward(fwi_cli.load(tree(), settings))
    with h5py.File(small.parent / "data.h5") as file:
        for name in ("traces", "time") if settings else ("spectra", "frequency"):
            np.testing.assert_array_equal(getattr(data, name), file[name])
        assert set(data.headers) == set(file["headers"]) - {"trace"}
        for name, values in data.headers.items():
            np.testing.assert_array_equal(values, file["headers"][name][()].astype(values.dtype))


def test_forward_in_a_callers_model_is_the_exact_solution():
    data = fwi_cli.forward(fwi_cli.load(tree()), {"vp": np.full((45, 80), 1900)})
    distances = np.hypot(*(data.headers[f"receiver_{axis}"] - data.headers[f"source_{axis}"] for axis in "xz"))
    far = distances > 50
    assert relative_error(data.spectra[far], green(data.frequency, 1900, distances[far, None])) < 0.02


@pytest.mark.parametrize("settings", [[], IN_TIME], ids=["frequency", "time"])
def test_a_callers_data_in_any_order_give_the_gradient_of_the_file(small, settings):
    fwi("forward", small, "--out", ".", *sets(*settings), cwd=small.parent)
    made = fwi_cli.forward(fwi_cli.load(small, settings))
    order = np.argsort(-made.headers["shot"], kind="stable")
    headers = {name: values[order].tolist() for name, values in made.headers.items()} | {"source_z": 24}
    if settings:
        own = fwi_cli.Data(traces=made.traces[order], time=made.time, headers=headers)
    else:
        own = fwi_cli.Data(spectra=made.spectra[order], frequency=made.frequency, headers=headers)
    found = []
    for data in (made, own, {"files": [small.parent / "data.h5"]}):
        experiment = fwi_cli.load(with_data(data), settings)
        found.append(fwi_cli.objective(experiment)(experiment.initial)[1]["vp"])
    np.testing.assert_array_equal(found[0], found[2])
    np.testing.assert_array_equal(found[1], found[2])


def test_arrays_stand_for_every_kind_of_file_and_list(tmp_path):
    wavelet, ground = np.sin(np.linspace(0, 2 * np.pi, 60)) ** 3, np.array([[0, 12.5], [400, 3.25], [790, 20]])
    picks = {"source_x": 33.0, "receiver_x": np.linspace(0, 790, 35), "time": np.linspace(0.01, 0.4, 35)}
    well = np.array([[0, 2000.0], [300, 2300]])
    for name, table in (("w", wavelet), ("g", ground), ("well", well)):
        np.savetxt(tmp_path / name, table)
    np.savetxt(tmp_path / "p", np.column_stack(np.broadcast_arrays(*picks.values())), header=" ".join(picks))

    def loaded(wavelet, ground, well, picks):
        document = tree(report={"well": {"file": well, "x": np.float32(100)}}, physics={"domain": "time"})
        document |= {"inversion": {}, "processing": {"mute": {"picks": picks, "after": 0.1}}}
        document["grid"]["surface"] = ground
        document["survey"] |= {"wavelet": {"file": wavelet, "interval": 0.004}}
        document["survey"]["sources"] = {"x": np.array([33, 500]), "z": np.int64(24)}
        return fwi_cli.load(document)

    given, filed = (
        loaded(wavelet, ground, well, picks),
        loaded(*map(tmp_path.joinpath, "w"), {"file": tmp_path / "g"}, tmp_path / "well", tmp_path / "p"),
    )
    assert given.grid == filed.grid
    np.testing.assert_array_equal(given.wavelet.spectrum(np.arange(9.0)), filed.wavelet.spectrum(np.arange(9.0)))
    np.testing.assert_array_equal(given.well.vp, filed.well.vp)
    np.testing.assert_array_equal(given.processing.mutes, filed.processing.mutes)


def test_an_array_is_copied_and_its_units_and_named_axes_count():
    vp = block_model()
    turned = xarray.DataArray(vp.T / 1000, dims=("x", "z"))
    experiments = [fwi_cli.load(tree(model={"true": {"vp": each}})) for each in (vp, {"file": turned, "units": "km/s"})]
    vp[:] = 0
    for experiment in experiments:
        np.testing.assert_allclose(experiment.true["vp"], block_model())


def holed(value):
    vp = block_model()
    vp[3, 5] = value
    return vp


@pytest.mark.parametrize(
    ("vp", "message"),
    [
        (holed(np.nan), "NaN or infinite\n  The first is nan, at x = 50 m, z = 30 m"),
        (holed(-5), "zero or negative"),
        (block_model() / 1000, "look like km/s"),
        (block_model() * 1j, "complex128"),
        (block_model()[0], "shape"),
    ],
)
def test_a_bad_array_gets_the_message_of_a_bad_file(small, vp, message):
    np.save(small.parent / "vp.npy", vp)
    good = fwi_cli.load(tree())
    for attempt in (
        lambda: fwi_cli.load(small),
        lambda: fwi_cli.load(tree(model={"true": {"vp": vp}})),
        lambda: fwi_cli.forward(good, {"vp": vp}),
        lambda: fwi_cli.jacobian(good, {"vp": vp}),
    ):
        with pytest.raises(fwi_cli.InputError, match=message):
            attempt()


def test_a_masked_value_is_a_missing_one():
    with pytest.raises(fwi_cli.InputError, match="NaN"):
        fwi_cli.load(tree(model={"true": {"vp": np.ma.masked_greater(block_model(), 2450)}}))


HEADERS = {"shot": 0, "source_x": 50, "source_z": 20, "receiver_x": [200, 300], "receiver_z": 20}
GOOD = {"traces": np.ones((2, 9)), "time": 0.004 * np.arange(9), "headers": HEADERS}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": None}, "traces and time, or spectra and frequency"),
        ({"traces": np.ones((9, 2))}, "do not match"),
        ({"traces": np.full((2, 9), np.nan)}, "NaN"),
        ({"traces": np.ones((2, 9), complex)}, "complex128"),
        ({"time": np.arange(9) ** 2}, "evenly spaced"),
        ({"headers": HEADERS | {"reciever_y": 0}}, "Did you mean receiver_y"),
        ({"headers": HEADERS | {"source_y": 0}}, "no header receiver_y"),
        ({"headers": HEADERS | {"source_x": [1, 2]}}, "different source positions"),
        ({"headers": HEADERS | {"component": "w"}}, "components must be among"),
        ({"headers": HEADERS | {"receiver_x": [200, 3000]}}, "outside the model"),
    ],
)
def test_bad_data_are_refused(changes, message):
    with pytest.raises(fwi_cli.InputError, match=message):
        fwi_cli.load(with_data(fwi_cli.Data(**GOOD | changes)))


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.floats() | st.text(max_size=3) | st.sampled_from([np.ones((2, 2)), np.ones(0), 1j]),
    lambda each: st.lists(each, max_size=3) | st.dictionaries(st.sampled_from(["file", "x", "files", 3]), each),
    max_leaves=5,
)


@given(
    st.sampled_from(["model.true.vp", "survey.wavelet", "grid.surface", "data", "survey.sources", "title"]), ANYTHING
)
def test_any_value_loads_or_gets_a_message(key, value):
    table = document = tree()
    *parents, last = key.split(".")
    for name in parents:
        table = table[name]
    table[last] = value
    try:
        outcome = fwi_cli.load(document).grid.spacing == 10
    except fwi_cli.InputError as error:
        outcome = str(error).startswith("experiment: ")
    assert outcome


@pytest.mark.parametrize(
    "settings",
    [[], [*DENSITY, *RUGGED], [*IN_TIME, "survey.interval=0.001"], ELASTIC, [*ELASTIC, *HYBRID]],
    ids=["frequency", "density and ground", "time", "elastic", "hybrid"],
)
def test_the_jacobian_is_the_derivative_of_forward_and_has_its_transpose(small, settings):
    experiment, random = fwi_cli.load(small, [*settings, *EXACT]), np.random.default_rng(0)
    jacobian, start = fwi_cli.jacobian(experiment, stage=-1), experiment.initial
    assert isinstance(jacobian, LinearOperator)
    change, data = (
        ndimage.gaussian_filter(random.standard_normal(jacobian.dims), (0, 2, 2)),
        random.standard_normal(jacobian.shape[0]),
    )
    assert data @ (jacobian @ change.ravel()) == pytest.approx((jacobian.T @ data) @ change.ravel(), rel=1e-3)

    def modelled(model):
        made = fwi_cli.forward(experiment, model)
        if HYBRID[0] in settings:
            spectra = 0.002 * made.traces @ np.exp(-2j * np.pi * np.outer(made.time, [8, 12]))
            return np.ravel([spectra.real, spectra.imag])
        return (
            made.traces.ravel()
            if made.spectra is None
            else np.ravel([made.spectra[:, 2:].real, made.spectra[:, 2:].imag])
        )

    above, below = (
        start | {name: start[name] + by * change[i] for i, name in enumerate(jacobian.parameters)} for by in (5, -5)
    )
    assert relative_error(jacobian @ change.ravel(), (modelled(above) - modelled(below)) / 10) < 0.03
    assert relative_error(jacobian.residual, modelled(None) - modelled(start)) < 0.03


def test_the_callback_sees_each_iteration_once_it_is_stored_and_can_stop_the_run(tmp_path):
    experiment, seen = fwi_cli.load(tree()), []

    def watch(iterate):
        stored = fwi_cli.open_result(tmp_path)
        np.testing.assert_array_equal(stored.final["vp"], iterate.model["vp"])
        assert (stored.history["misfit"][-1], stored.summary) == (iterate.misfit, {})
        iterate.model["vp"][:] = 0
        seen.append((iterate.iteration, iterate.stage))
        if len(seen) == 3:
            raise StopIteration

    with pytest.raises(StopIteration):
        fwi_cli.invert(experiment, tmp_path, callback=watch)
    assert not fwi_cli.open_result(tmp_path).finished
    result, unbroken = fwi_cli.invert(experiment, tmp_path, callback=watch), fwi_cli.invert(experiment, tmp_path / "b")
    assert seen == [(n, (n - 1) // 5) for n in range(1, 11)]
    np.testing.assert_array_equal(result.final["vp"], unbroken.final["vp"])
    opened = fwi_cli.open_result(tmp_path / "inversion.h5")
    assert (opened.summary, opened.finished, opened.coordinates["x"][-1]) == (result.summary, True, 790)
    with pytest.raises(fwi_cli.InputError, match="different experiment"):
        fwi_cli.invert(fwi_cli.load(tree(model=tree()["model"] | {"true": {"vp": block_model() + 1}})), tmp_path)
    with pytest.raises(fwi_cli.InputError, match="does not exist"):
        fwi_cli.open_result(tmp_path / "nowhere")


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
def test_xarray_opens_each_group_with_its_coordinates(small, engine):
    settings = [*IN_TIME, "grid.origin={x=-5, z=-3}", "survey.receivers.x.stop=780", "inversion.iterations=1"]
    folder = fwi_cli.invert(fwi_cli.load(small, settings), small.parent / "out").folder

    def opened(name, group=None):
        with xarray.open_dataset(folder / name, group=group, engine=engine) as dataset:
            return dataset.load()

    for name, group in (("model.h5", "true"), ("model.h5", "initial"), ("inversion.h5", "final")):
        vp = opened(name, group).vp
        assert (vp.dims, vp.units, vp.x.units) == (("z", "x"), "m/s", "m")
        assert vp.sel(x=395, z=197) == read(folder / name, f"{group}/vp")[20, 40]
    assert opened("inversion.h5", "iterates").vp.sel(iteration=2, z=-3).shape == (80,)
    assert opened("inversion.h5", "history").misfit.iteration.values.tolist() == [0, 1, 1, 2]
    traces = xarray.merge([opened("data.h5"), opened("data.h5", "headers")])
    assert traces.traces.where(traces.shot == 2, drop=True).sel(time=0.3, method="nearest").shape == (35,)


def test_torch_gets_the_gradient_by_the_chain_rule():
    import torch

    experiment = fwi_cli.load(tree(), [*EXACT, "model.true.rho=2000"])
    misfit, start = fwi_cli.torch.misfit(experiment, stage=1), torch.tensor(experiment.initial["vp"])
    shape = torch.linspace(0, 1, 80, dtype=torch.float64)

    def loss(weights):
        return 3 * misfit({"vp": start * (1 + weights[0] * shape) + 100 * weights[1]})

    assert torch.autograd.gradcheck(loss, torch.tensor([0.01, 0.2], dtype=torch.float64, requires_grad=True), atol=0)
    assert misfit({"vp": start.float()}).dtype == torch.float32
    with pytest.raises(fwi_cli.InputError, match="does not invert for it"):
        misfit({"rho": start.requires_grad_()})


def test_the_core_does_not_import_torch():
    code = "import sys; from fwi_cli import *; import fwi_cli.cli.app; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("name", ["arrays", "least_squares_migration", "network"])
def test_each_example_at_least_halves_its_error(name, tmp_path):
    done = subprocess.run([sys.executable, ROOT / f"examples/{name}.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    before, after = map(float, re.search(r"([\d.]+) to ([\d.]+)", done.stdout).groups())
    assert after < 0.5 * before
