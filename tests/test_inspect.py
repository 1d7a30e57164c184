"""Looking at field records, and preparing them."""

import tomllib

import hammer_records as line
import numpy as np
import pytest
from helpers import fwi
from hypothesis import given
from hypothesis import strategies as st
from seismic_files import segy

from fwi_cli import InputError
from fwi_cli.commands import inspect
from fwi_cli.config import parser
from fwi_cli.experiment import arrivals
from fwi_cli.experiment.first_look import first_look
from fwi_cli.experiment.inputs import read_config
from fwi_cli.io.picks import read_picks


def look(path, *settings):
    return first_look(read_config(path, settings))


def suspects(path, *settings):
    return inspect.examined(look(path, *settings))[3]


def gathers():
    return np.array([line.gather(x, seed) for seed, x in enumerate(line.SOURCES)])


def test_sound_records_are_picked_and_drawn_and_nothing_is_suspect(tmp_path):
    assert "No shot or trace looks suspect" in fwi("inspect", line.write(tmp_path), cwd=tmp_path).stdout
    drawn = {path.stem for path in (tmp_path / "runs/line/figures").iterdir()}
    assert drawn == {"gathers_00", "gathers_01", "signal_and_noise"}
    picks = read_picks(tmp_path / "runs/line/picks.csv")
    misses = picks["time"] - line.first_times(np.abs(picks["receiver_x"] - picks["source_x"]))
    assert len(misses) > 0.85 * 144
    assert np.abs(misses).max() < 0.003
    assert np.mean(np.abs(misses) < 3 * picks["error"]) > 0.9


def test_the_picker_leaves_out_what_is_excluded_and_what_is_only_noise(tmp_path):
    values = gathers()
    values[0, 15:17] = 0.1 * np.random.default_rng(0).standard_normal((2, line.COUNT))
    found = look(line.write(tmp_path, values), "processing.exclude=[{receivers=[9]}]")
    geometry = arrivals.first_breaks(found.inputs, None, None).geometry
    assert 18.0 not in geometry.receivers[:, 1]
    assert set(geometry.receivers[geometry.shot_of_trace == 0, 1]) & {28, 30, 32, 34} == {28, 34}


def test_the_picker_hears_through_noise_that_the_band_pass_removes(tmp_path):
    phases = np.random.default_rng(0).uniform(0, 7, (6, 24, 1))
    path = line.write(tmp_path, gathers() + 0.5 * np.sin(2 * np.pi * 230 * line.TIMES + phases))
    picks = arrivals.first_breaks(look(path, "processing.bandpass=[5, 100]").inputs, None, None)
    assert len(picks.times) > 100
    assert np.median(np.abs(picks.times - line.first_times(picks.geometry.offsets))) < 0.002


def test_the_picker_finds_its_own_band_in_hiss(tmp_path):
    values = gathers() + 0.02 * np.random.default_rng(0).standard_normal((6, 24, line.COUNT))
    picks = arrivals.first_breaks(look(line.write(tmp_path, values)).inputs, None, None)
    assert len(picks.times) > 100
    assert np.quantile(np.abs(picks.times - line.first_times(picks.geometry.offsets)), 0.9) < 0.004


def test_a_shot_whose_first_arrivals_are_lost_is_not_picked_on_its_ground_roll(tmp_path):
    values = gathers()
    values[0] = line.gather(line.SOURCES[0], first_size=0)
    picks = arrivals.first_breaks(look(line.write(tmp_path, values)).inputs, None, None)
    far = picks.geometry.offsets > 15
    assert far.sum() > 50
    assert np.abs(picks.times - line.first_times(picks.geometry.offsets))[far].max() < 0.005


def spoil(values, fault):
    if fault == "late":
        values[2] = line.gather(line.SOURCES[2], late=0.012)
    elif fault == "geophone":
        values[:, 11] *= -1
    elif fault == "shot":
        values[4] *= -1
    elif fault == "clipped":
        values[1, 3] = values[1, 3].clip(*0.4 * np.abs(values[1, 3]).max() * np.array([-1, 1]))
    elif fault == "hum":
        values += 0.02 * np.sin(2 * np.pi * 60 * line.TIMES)
    return values


@pytest.mark.parametrize(
    ("fault", "key", "value"),
    [
        ("late", "data.delay", pytest.approx([-0.05, -0.05, -0.062, -0.05, -0.05, -0.05], abs=0.0015)),
        ("geophone", "processing.reverse", [{"receivers": [11]}]),
        ("shot", "processing.reverse", [{"shots": [4]}]),
        ("clipped", "processing.exclude", [{"shots": [1], "receivers": [3]}]),
        ("hum", "processing.notch", [60.0]),
        ("delay", "data.delay", -0.05),
    ],
)
def test_each_fault_is_named_with_the_line_that_mends_it(tmp_path, fault, key, value):
    path = line.write(tmp_path, spoil(gathers(), fault), delay=0.05 if fault == "delay" else -0.05)
    found = suspects(path)
    assert [(each.key, each.value) for each in found] == [(key, value)]
    path.write_text(path.read_text() + "\n".join(inspect.mends(found, {})))
    assert not suspects(path)


def test_blows_are_summed_after_each_one_s_delay_and_polarity_are_mended(tmp_path):
    blows = [
        line.gather(7.0),
        -line.gather(7.0, 1),
        line.gather(7.0, 2, late=0.02),
        line.gather(29.0),
        line.gather(7.0),
    ]
    path = line.write(tmp_path, blows, [7.0, 7.0, 7.0, 29.0, 7.0])
    (found,) = suspects(path, "processing.stack=true")
    assert found.value == [-0.05, -0.05, -0.07, -0.05, -0.05]
    records = look(path, "processing.stack=true", f"data.delay={found.value}").records
    assert records.geometry.sources[:, 1].tolist() == [7, 29]
    first = round((-line.BEFORE - records.times[0]) / line.INTERVAL)
    np.testing.assert_allclose(records.values[:24, first : first + 800], 4 * blows[0][:, :800], atol=0.06)
    with pytest.raises(InputError, match=r"data\.delay"):
        look(path, "data.delay=[0.0, 0.0]")


@pytest.fixture
def by_station(tmp_path):
    path = line.write(tmp_path, sources=line.SOURCES[:2])
    rows = [f"{source},{101 + receiver}" for source in (101.5, 110) for receiver in range(24)]
    (tmp_path / "geometry.csv").write_text("\n".join(["shot station,receiver station", *rows]))
    rows = [f"{101 + n},{500 + 3 * n},{80 + 0.1 * n:.1f}" for n in range(24)]
    (tmp_path / "stations.csv").write_text("\n".join([f"{row}," for row in ("station,x,elevation", *rows[::-1])]))
    path.write_text(path.read_text() + 'data.geometry = "geometry.csv"\ndata.stations = "stations.csv"\n')
    return path


def test_geometry_and_picks_go_by_station_number_and_the_stations_give_the_ground(by_station):
    found = look(by_station)
    geometry = found.records.geometry
    np.testing.assert_allclose(geometry.sources, [[2.95, 501.5], [2.1, 527]], atol=0.03)
    np.testing.assert_allclose(geometry.receivers[:24, 1], 500 + 3 * np.arange(24))
    (by_station.parent / "picks.csv").write_text("source_station,receiver_station,time_ms\n110,104,30\n101.5,124,90\n")
    picks = arrivals.first_breaks(found.inputs, "picks.csv", geometry)
    np.testing.assert_allclose(picks.geometry.offsets, [67.5, 18], atol=0.05)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("105,", "125,", "no station 105"), ("105,", "106,", "106 twice"), ("512", "", "has no x")],
)
def test_a_faulty_table_of_stations_is_refused(by_station, old, new, message):
    table = by_station.with_name("stations.csv")
    table.write_text(table.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        look(by_station)


@pytest.mark.parametrize(("codes", "kept"), [([12, 13, 14], {"x", "z"}), ([13], {"y"})])
@pytest.mark.filterwarnings("ignore:.*left out")
def test_horizontal_geophones_need_no_keys_to_be_looked_at(tmp_path, codes, kept):
    places = np.repeat(line.RECEIVERS[:6], len(codes)).astype(int)
    content = segy(line.gather(-3.0)[: len(places)], code=codes * 6, sx=-3, gx=places)
    (tmp_path / "shot.sgy").write_bytes(content)
    found = look({"data": {"files": [str(tmp_path / "shot.sgy")]}})
    assert set(found.records.geometry.component_names) == kept


VALUES = st.recursive(
    st.booleans() | st.integers(-9, 9) | st.floats(allow_nan=False) | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["x", "kind"]), inner),
)


@given(VALUES)
def test_a_suggested_value_reads_back_as_it_was(value):
    assert tomllib.loads(f"key = {parser.shown(value)}")["key"] == value


def test_the_real_lines_show_their_known_faults_and_few_others(reference_data):
    found = suspects({"data": {"files": [str(reference_data / "refraction_line/data/*.dat")]}})
    assert any("clipped" in each.account for each in found)
    assert any("60 Hz" in each.account for each in found)
    found += suspects({"data": {"files": [str(reference_data / "masw_line/*.dat")]}})
    assert {each.key for each in found} <= {"processing.exclude", "processing.notch"}


def test_a_streamer_whose_headers_name_no_sensor_is_taken_for_hydrophones(tmp_path):
    assert "fwi forward marine_line_data.toml" in fwi("init", "marine_line_data", cwd=tmp_path).stdout
    few = ["grid.spacing=25", "grid.shape=[45, 141]", "survey.wavelet.frequency=7", "survey.sources.x=[100, 500]"]
    fwi("forward", "marine_line_data.toml", *(f"--set={each}" for each in few), "--out=made", cwd=tmp_path)
    fwi("convert", "made/data.h5", "marine.sgy", cwd=tmp_path)
    fwi("init", "--from", "marine.sgy", cwd=tmp_path)
    written = (tmp_path / "line.toml").read_text()
    assert 'survey.components = ["p"]' in written
    assert "velocity_analysis" in written
    assert "surface" not in written
    assert fwi("inspect", "line.toml", cwd=tmp_path).stderr == ""
