"""The real program, in a subprocess, as a user runs it."""

import contextlib
import json
import os
import pty
import subprocess
import sys
import zipfile

import h5py
import jsonschema
import numpy as np
import pytest
import tomli
from helpers import (
    FWI,
    IN_TIME,
    ROOT,
    SMALL,
    block_model,
    fwi,
    green,
    plan_of,
    read,
    relative_error,
    sets,
    write_experiment,
)
from PIL import Image

from fwi_cli.io.results import read_inversion

TITLE = r"[red]Cost[/red] $5 :smile: $\frac{ [/bold]"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    config = write_experiment(tmp_path_factory.mktemp("cli"), SMALL.replace('"A block"', f"'{TITLE}'"))
    output = fwi("invert", config, cwd=config.parent).stdout
    fwi("spectrum", config, "--frequency", "9.8", cwd=config.parent)
    return config, config.parent / "runs/small", output


@pytest.fixture(scope="module")
def in_time(tmp_path_factory):
    config = write_experiment(tmp_path_factory.mktemp("time"))
    fwi("forward", config, *sets(*IN_TIME), "--animation", cwd=config.parent)
    fwi("invert", config, *sets(*IN_TIME), cwd=config.parent)
    fwi("spectrum", config, *sets(*IN_TIME), "--frequency", "9.8", "--trace", "3", cwd=config.parent)
    return config, config.parent / "runs/small"


def test_the_time_domain_commands_write_records_spectra_and_figures(in_time):
    folder = in_time[1]
    times, traces = read(folder / "data.h5", "time"), read(folder / "data.h5", "traces")
    np.testing.assert_allclose(times, 0.002 * np.arange(301))
    frequencies, spectra = read(folder / "spectra.h5", "frequency"), read(folder / "spectra.h5", "spectra")
    assert 9.8 in frequencies
    assert relative_error(spectra[3], 0.002 * np.exp(-2j * np.pi * np.outer(frequencies, times)) @ traces[3]) < 1e-3
    figures = {"gathers", "wavelet", "snapshots", "data_fit", "spectra", "frequency_panels"}
    assert {path.stem for path in (folder / "figures").glob("*.png")} >= figures
    with Image.open(folder / "figures/wavefield.gif") as animation:
        assert animation.n_frames > 50


def test_the_frequency_solver_inverts_records_with_no_true_model(in_time, tmp_path):
    np.save(tmp_path / "start.npy", read(in_time[1] / "model.h5", "initial/vp"))
    (tmp_path / "field.toml").write_text(
        f"""
        grid.spacing = 10
        model.initial.vp.file = "start.npy"
        survey.wavelet = {{ kind = "ricker", frequency = 18 }}
        data.files = ['{in_time[1]}/da*.h5']
        """
    )
    for command in ("invert", "logs", "spectrum"):
        fwi(command, "field.toml", cwd=tmp_path)
    errors = [
        np.std(read(tmp_path / "runs/field/inversion.h5", f"{role}/vp") - block_model())
        for role in ("initial", "final")
    ]
    assert errors[1] < 0.8 * errors[0]


def test_a_data_file_that_is_an_input_is_never_replaced(in_time):
    settings = sets(*IN_TIME, 'data.files=["runs/small/data.h5"]')
    assert "is one of data.files" in fwi("forward", in_time[0], *settings, cwd=in_time[0].parent, status=2).stderr


def test_invert_prints_plain_lines_and_a_summary(finished):
    _, folder, output = finished
    assert TITLE in output
    assert "\x1b" not in output
    assert "iteration 5/5" in output
    assert "runs/small" in output.splitlines()[-1]
    summary = json.loads((folder / "summary.json").read_text())
    error = np.sqrt(np.mean((read(folder / "inversion.h5", "final/vp") - block_model()) ** 2))
    assert summary["rms_error"]["vp"]["final"] == pytest.approx(error)
    figures = {"model_vp", "wavefields", "frequency_panels", "inversion_vp", "logs", "misfit", "spectra", "schedule"}
    assert {path.stem for path in (folder / "figures").glob("*.png")} >= figures


def test_a_terminal_gets_a_live_bar_and_the_title_as_text(finished, tmp_path):
    reader, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen([*FWI, "invert", finished[0]], cwd=tmp_path, stdout=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(reader, 65536):
                shown += chunk
    os.close(reader)
    assert process.returncode == 0
    assert all(text.encode() in shown for text in (TITLE, "━", "time left", "RMS error"))


@pytest.mark.parametrize("name", ["model.h5", "data.h5", "spectra.h5", "inversion.h5"])
def test_every_result_file_has_its_stamp_units_and_scales(finished, name):
    def check(path, item):
        if isinstance(item, h5py.Dataset):
            assert item.attrs["units"]
            assert item.is_scale or [len(axis[0]) for axis in item.dims] == list(item.shape), path

    with h5py.File(finished[1] / name) as file:
        assert file.attrs["format_version"] == (2 if name in ("model.h5", "inversion.h5") else 1)
        assert {"format", "fwi_version"} <= set(file.attrs)
        assert tomli.loads(file.attrs["config"])["title"] == TITLE
        file.visititems(check)


def test_the_deviation_table_is_that_of_the_final_model(finished):
    table = np.genfromtxt(finished[1] / "deviation.csv", delimiter=",", names=True)
    nodes = (table["z"] / 10).astype(int), (table["x"] / 10).astype(int)
    final, true = read(finished[1] / "inversion.h5", "final/vp")[nodes], block_model()[nodes]
    assert table.dtype.names == ("x", "z", "true", "initial", "final", "deviation_percent")
    np.testing.assert_allclose(table["deviation_percent"], 100 * (final - true) / true, atol=1e-4)
    assert f"{np.abs(table['deviation_percent']).max():.2f}" in (finished[1] / "deviation.md").read_text()


@pytest.mark.parametrize(
    ("rows", "column", "change", "status"),
    [
        (slice(None), 5, 0.1, 0),
        (slice(None), 5, 1.0, 1),
        (7, 5, 8.0, 1),
        (7, 4, 200.0, 1),
        (7, 2, 50.0, 1),
        (7, 1, 5.0, 1),
        (7, 5, np.nan, 1),
    ],
)
def test_the_check_of_a_stored_table_can_fail(finished, tmp_path, rows, column, change, status):
    config, folder, _ = finished
    header, *lines = (folder / "deviation.csv").read_text().splitlines()
    table = np.loadtxt(lines, delimiter=",")
    table[rows, column] += change
    np.savetxt(tmp_path / "stored.csv", table, delimiter=",", header=header, comments="")
    done = fwi("logs", config, "--check", tmp_path / "stored.csv", cwd=config.parent, status=status)
    assert ("does not match" in done.stderr) == bool(status)


def test_forward_writes_the_exact_field_in_trace_order(small):
    uniform = sets("model={true={vp=2000}}", "grid.shape=[45, 80]", "survey.receivers.z=300", "survey.frequencies=[20]")
    assert fwi("forward", small, *uniform, "--quiet", "--out", "o", cwd=small.parent).stdout == ""
    with h5py.File(small.parent / "o/data.h5") as file:
        headers = {name: dataset[()] for name, dataset in file["headers"].items()}
        distance = np.hypot(headers["source_x"] - headers["receiver_x"], headers["source_z"] - headers["receiver_z"])
        assert relative_error(file["spectra"][:, 0], green(20, 2000, distance)) < 0.002
    assert headers["shot"].tolist() == np.repeat(np.arange(7), 35).tolist()


def test_check_prints_the_default_plan_tests_the_gradient_and_writes_nothing(small):
    output = fwi("check", small, *sets("inversion={}"), "--gradient", cwd=small.parent).stdout
    assert all(phrase in output for phrase in ("Points/λ", "Memory", "Hz", "Bounds", "edges) passed"))
    assert sorted(path.name for path in small.parent.iterdir()) == ["small.toml", "vp.npy"]


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("marmousi_freq", ["inversion.stages=[{frequencies=[20, 28], iterations=13}]"]),
        ("marmousi_time", ["inversion.stages=[{iterations=1}]", "survey.sources.x.count=4"]),
        ("marmousi_time", ["inversion.stages=[{iterations=1}]", "survey.sources.x.count=4", "numerics.memory=700MB"]),
    ],
)
def test_the_memory_estimate_is_within_a_quarter_of_the_peak(finished, in_time, tmp_path, name, settings):
    config = ROOT / f"configs/{name}.toml"
    fwi("invert", config, *sets(*settings), "--workers", "2", "--out", "o", cwd=tmp_path)
    peak = json.loads((tmp_path / "o/summary.json").read_text())["peak_memory_bytes"]
    assert plan_of(config, *settings, workers=2).memory_needed(inverting=True) == pytest.approx(peak, rel=0.25)


def test_help_imports_no_numerics(tmp_path):
    done = fwi("--help", cwd=tmp_path, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert all(
        command in done.stdout for command in ("model", "forward", "invert", "logs", "spectrum", "init", "check")
    )
    assert "typer" in done.stderr
    assert "numba" not in done.stderr
    assert "numpy" not in done.stderr


def test_the_wheel_carries_every_experiment_with_its_data(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    installed = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    listed = [line.split()[0] for line in fwi("init", **installed).stdout.splitlines()]
    assert listed == sorted(path.stem for path in (ROOT / "configs").glob("*.toml"))
    assert (tmp_path / "site/fwi_cli/shipped/data/marmousi.npz").exists()
    fwi("init", "marmousi_freq", ".", **installed)
    assert "200 × 722" in fwi("check", "marmousi_freq.toml", **installed).stdout
    assert "Creative Commons" in (tmp_path / "data/marmousi.md").read_text()
    (tmp_path / "marmousi_freq.toml").write_text("mine")
    fwi("init", "marmousi_freq", status=2, **installed)
    assert (tmp_path / "marmousi_freq.toml").read_text() == "mine"


def test_four_processes_fill_an_empty_kernel_cache_with_no_writable_home(small, tmp_path):
    nowhere = str(small / "not a folder")
    environment = os.environ | {
        "HOME": nowhere,
        "XDG_CACHE_HOME": nowhere,
        "NUMBA_CACHE_DIR": "",
        "TMPDIR": str(tmp_path),
    }
    commands = [[*FWI, "forward", small, "--quiet", "--out", f"o{i}"] for i in range(5)]
    processes = [subprocess.Popen(command, cwd=tmp_path, env=environment) for command in commands[:4]]
    assert [process.wait() for process in processes] == [0] * 4
    assert list(tmp_path.glob("fwi-cli-*/**/*.nbi"))
    subprocess.run(commands[4], cwd=tmp_path, env=environment, check=True)
    np.testing.assert_array_equal(read(tmp_path / "o4/data.h5", "spectra"), read(tmp_path / "o0/data.h5", "spectra"))


@pytest.mark.parametrize("version", [1, 2])
def test_a_result_of_each_format_version_opens_whole(tmp_path, version):
    stored = ROOT / f"tests/formats/v{version}"
    with h5py.File(stored / "inversion.h5") as file:
        assert file.attrs["format_version"] == version
    result = read_inversion(stored / "inversion.h5")
    assert (result.grid.shape, result.finished, list(result.iterates)) == ((20, 30), True, [0, 3, 6])
    assert [row.stage for row in result.history] == [0] * 4 + [1] * 4
    np.testing.assert_allclose(result.iterates[6]["vp"], result.final["vp"], rtol=1e-6)
    (tmp_path / "inversion.h5").write_bytes((stored / "inversion.h5").read_bytes())
    fwi(
        "logs",
        stored / "experiment.toml",
        "--out",
        ".",
        "--check",
        stored / "deviation.csv",
        "--tolerance",
        "1e-3",
        cwd=tmp_path,
    )
    assert "Already finished" in fwi("invert", stored / "experiment.toml", "--out", ".", cwd=tmp_path).stdout
    with h5py.File(tmp_path / "inversion.h5", "r+") as file:
        file.attrs["format_version"] = 3
    assert "Upgrade" in fwi("logs", stored / "experiment.toml", "--out", ".", cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize(
    ("words", "expected"), [("fwi inv", "invert"), ("fwi invert --sch", "--scheduler"), ("fwi init lv", "lvl")]
)
def test_the_shell_completes_commands_options_and_experiments(tmp_path, words, expected):
    asked = {"_FWI_COMPLETE": "complete_bash", "COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
    assert fwi(cwd=tmp_path, env=os.environ | asked).stdout.split() == [expected]


def test_the_json_schema_admits_the_shipped_experiments_and_no_unknown_key(tmp_path):
    validator = jsonschema.Draft7Validator(json.loads(fwi("schema", cwd=tmp_path).stdout))
    for path in (ROOT / "configs").glob("*.toml"):
        validator.validate(document := tomli.loads(path.read_text("utf-8")))
        assert not validator.is_valid(document | {"inversion": {"optimiser": "lbfgs"}})
