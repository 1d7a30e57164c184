"""Whatever a seismic file says that changes the answer is used, or is named."""

import struct
import warnings

import numpy as np
import obspy
import pytest
import segyio
from helpers import IN_TIME, exact_traces, fwi, read, relative_error, sets
from seismic_files import patched, seg2, segy, su

import fwi_cli
from fwi_cli.commands.convert import Options, convert

pytestmark = pytest.mark.filterwarnings("error::fwi_cli.ExperimentWarning")
Warned = fwi_cli.ExperimentWarning
TRACES = np.random.default_rng(0).integers(1, 100, (6, 300))
LINE = {"record": [1, 1, 1, 2, 2, 2], "sx": [100, 100, 100, 300, 300, 300], "gx": [10, 20, 30, 40, 50, 60]}
SPREAD = {"SOURCE_LOCATION": 100, "RECEIVER_LOCATION": [10, 20, 30, 40, 50, 60]}
TEXT = """
grid = { spacing = 10.0, shape = [31, 51] }
model.initial.vp = 2000.0
survey.wavelet = { kind = "ricker", frequency = 20.0, delay = 0.075 }
physics.domain = "time"
inversion = { total_variation = 0.0, stages = [{}] }
data.files = ["shot*"]
"""


@pytest.fixture
def load(tmp_path):
    def load(contents, *settings):
        for old in tmp_path.glob("shot*"):
            old.unlink()
        for number, content in enumerate(contents if isinstance(contents, list) else [contents]):
            (tmp_path / f"shot{number}").write_bytes(content)
        (tmp_path / "a.toml").write_text(TEXT)
        return fwi_cli.load(tmp_path / "a.toml", settings)

    return load


@pytest.fixture
def converted(tmp_path):
    def converted(content, ending):
        (tmp_path / "source").write_bytes(content)
        convert(tmp_path / "source", tmp_path / f"target.{ending}", Options(), overwrite=True)
        return (tmp_path / f"target.{ending}").read_bytes()

    return converted


@pytest.mark.parametrize("code", [2, 3, 4, 5, 6, 7, 8, 9, 10, 18, 19, 20, 21])
def test_auxiliary_traces_make_no_station_and_no_shot(load, code):
    words = {"sx": [0, 500_100, 500_100, 0, 500_300, 500_300], "gx": [0, 500_020, 500_030, 0, 500_050, 500_060]}
    experiment = load(segy(TRACES, code=[code, 1, 1] * 2, record=LINE["record"], **words), "grid.origin.x=5e5")
    assert experiment.geometry.shot_of_trace.tolist() == [0, 0, 1, 1]
    np.testing.assert_array_equal(experiment.observed.values, TRACES[[1, 2, 4, 5]])
    assert f"2 of code {code} " in " ".join(experiment.notes)


@pytest.mark.parametrize("code", [-1, 16, 17, 22, 25, 27, 33, 39, 300])
def test_a_code_that_cannot_be_modelled_is_never_pressure(load, code):
    with pytest.warns(Warned, match=f"cannot be modelled.*3 of code {code}"):
        assert load(segy(TRACES, code=[code, 1] * 3, **LINE)).geometry.traces == 3
    with pytest.raises(fwi_cli.InputError, match=f"6 of code {code}"):
        load(segy(TRACES, code=code, **LINE), 'survey.components=["z"]')


def test_components_choose_among_hydrophones_and_geophones(load):
    content = segy(TRACES, code=[11, 12, 14, 13, 15, 11], **LINE)
    for name, rows, axes in (("p", [0, 5], None), ("z", [1, 4], [0, 0])):
        observed = load(content, f'survey.components=["{name}"]').observed
        np.testing.assert_array_equal(observed.values, TRACES[rows])
        np.testing.assert_array_equal(observed.geometry.components, axes)
    with pytest.warns(Warned, match="left out: 1 of x, 1 of y, 2 of z"):
        assert load(content).geometry.components is None
    with pytest.warns(Warned, match="left out: 2 of pressure, 1 of y"):
        assert load(
            content, "physics.equation=elastic", "model.initial.vs=2000", "model.initial.vp=3300"
        ).geometry.components.tolist() == [0, 1, 0]
    with pytest.raises(fwi_cli.InputError, match="asks for z, and they hold 6 of pressure"):
        load(segy(TRACES, code=11, **LINE), 'survey.components=["z"]')
    assert sorted(load(content, 'survey.components=["p", "z"]').geometry.component_names) == list("ppzz")
    with pytest.raises(fwi_cli.InputError, match="do not say what they record"):
        load(segy(TRACES, unit=6, **LINE))
    with pytest.warns(Warned, match="3 of no stated kind"):
        assert load(segy(TRACES, code=[1, 12] * 3, **LINE), 'survey.components=["z"]').geometry.traces == 3


def test_the_weighting_factor_gives_true_amplitudes(load):
    powers = np.array([3, 0, 5, 1, 2, 10])
    np.testing.assert_array_equal(
        load(segy(TRACES * 2 ** powers[:, None], kind="i4", trwf=powers, **LINE)).observed.values, TRACES
    )


@pytest.mark.parametrize(("polarity", "code", "sign"), [(1, 11, -1), (2, 11, 1), (1, 12, 1), (2, 12, -1), (0, 12, 1)])
def test_polarity_makes_a_rise_of_pressure_and_a_motion_down_positive(load, polarity, code, sign):
    content = patched(segy(TRACES, code=code, **LINE), 3256, struct.pack(">h", polarity))
    np.testing.assert_array_equal(load(content).observed.values, sign * TRACES)
    np.testing.assert_array_equal(load(content, "data.polarity=-1").observed.values, -TRACES)


@pytest.mark.parametrize("order", "<>")
def test_the_first_header_extension_overrules_and_gives_depths(load, order):
    extended = {"sx": 100.25, "gx": np.add(LINE["gx"], 0.125), "sdepth": 7.5, "rdepth": 12.5}
    geometry = load(segy(TRACES, order, revision=2, extra_headers=1, extended=extended, sx=999)).geometry
    assert (geometry.sources.tolist(), geometry.receivers[5].tolist()) == ([[7.5, 100.25]], [12.5, 60.125])
    extended |= {"selev": 100.5, "gelev": 88.0}
    geometry = load(segy(TRACES, order, revision=2, extra_headers=1, extended=extended), "data.datum=101").geometry
    assert (geometry.sources[0, 0], geometry.receivers[5, 0]) == (8, 13)


@pytest.mark.parametrize(
    ("words", "binary", "said"),
    [
        ({"tstat": 4}, {}, "statics have been applied"),
        ({"nvs": [1, 1, 1, 4, 4, 4]}, {}, "different numbers of blows"),
        ({"igc": [0, 0, 6, 0, 0, 0]}, {}, "instrument gains"),
        ({"mute": 50}, {}, "muted"),
        ({"corr": 1, "slen": 8000}, {}, "not correlated"),
        ({"unit": 7, "code": 12}, {}, "acceleration"),
        ({"trwf": 4000}, {}, "make no sense"),
        ({}, {3253: 3}, "gain that changes with time"),
        ({}, {3229: 4}, "stacked"),
        ({}, {3217: 1000}, "interval of 2000 µs, and its own header 1000"),
    ],
)
def test_what_segy_says_and_is_not_used_is_named(load, words, binary, said):
    content = segy(TRACES, **LINE, **words)
    for byte, value in binary.items():
        content = patched(content, byte - 1, struct.pack(">h", value))
    with pytest.warns(Warned, match=said):
        load(content)


RECEIVERS = np.array([150, 230, 310, 390])


def exact(interval, count, delay=0.0):
    """In 2000 m/s, from a source at x = 50 m and at the same depth."""
    return list(exact_traces(20, 0.075, delay + interval * np.arange(count), RECEIVERS - 50, 2000))


def misfit_at(experiment, vp):
    return fwi_cli.objective(experiment, workers=1)({"vp": np.full((31, 51), vp)})[0]


@pytest.mark.parametrize("together", ["files", "segy", "su", "seg2", "h5"])
def test_lengths_intervals_and_delays_come_to_one_axis_and_padding_is_not_fitted(load, converted, together):
    kinds = [(2000, 250, 0), (500, 420, -3), (1250, 300, 101)]  # µs, samples and ms; the second ends in the arrivals
    traces = [trace for dt, count, delay in kinds for trace in exact(dt / 1e6, count, delay / 1e3)]
    dt, _, delay = np.repeat(kinds, 4, axis=0).T
    words = {"sx": 50, "gx": np.tile(RECEIVERS, 3), "record": np.repeat([1, 2, 3], 4), "dt": dt, "delay": delay}
    keys = {"SAMPLE_INTERVAL": dt / 1e6, "DELAY": delay / 1e3, "SHOT_SEQUENCE_NUMBER": words["record"]}
    contents = {
        "files": lambda: [
            segy(traces[at : at + 4], **{k: np.broadcast_to(v, 12)[at : at + 4] for k, v in words.items()})
            for at in (0, 4, 8)
        ],
        "segy": lambda: segy(traces, **words),
        "su": lambda: su(traces, **words),
        "seg2": lambda: seg2(traces, SOURCE_LOCATION=50, RECEIVER_LOCATION=words["gx"], **keys),
        "h5": lambda: converted(segy(traces, **words), "h5"),
    }[together]()
    experiment = load(contents, "data.source_depth=150", "data.receiver_depth=150")
    observed = experiment.observed
    assert (observed.interval, observed.times[0]) == pytest.approx((0.002, -0.003))
    expected = np.tile(exact(0.002, len(observed.times), -0.003), (3, 1))
    for rows, times in ((np.s_[:4], np.s_[10:230]), (np.s_[4:8], np.s_[10:88]), (np.s_[8:], np.s_[70:220])):
        assert relative_error(observed.values[rows, times], expected[rows, times]) < 2e-3
    assert misfit_at(experiment, 2000) < 0.003 * misfit_at(experiment, 1900)
    with pytest.warns(Warned, match="padded with zeros"):
        load(contents, "physics.domain=frequency", "inversion={}")


@pytest.mark.parametrize("domain", ["time", "frequency"])
@pytest.mark.parametrize("processing", ["{}", "{point_to_line=true, estimate_source=true, normalise=true}"])
def test_nothing_before_the_shot_enters_a_misfit_and_duration_counts_from_the_shot(load, domain, processing):
    traces, values = np.array(exact(0.002, 500, -0.5)), []
    settings = [f"processing={processing}", "survey.duration=0.4", f"physics.domain={domain}", "inversion={}"]
    for noise in (0, 100):
        traces[:, :250] = noise * np.random.default_rng(0).standard_normal((4, 250))
        experiment = load(segy(traces, sx=50, gx=RECEIVERS, delay=-500, sdepth=150, gelev=-150), *settings)
        assert experiment.observed.times[[0, -1]] == pytest.approx([-0.5, 0.4])
        values.append(misfit_at(experiment, 1950))
    assert values[0] == values[1]


def test_a_record_that_ends_before_the_shot_is_refused(load):
    with pytest.raises(fwi_cli.InputError, match="sign of the delay"):
        load(segy(TRACES, delay=-900, **LINE))


def test_depths_in_the_y_words_are_suspected_and_a_key_reads_them(load):
    words = LINE | {"sy": 20, "sdepth": 20, "gy": 40, "gelev": 40}
    for settings in ([], ["data.receiver_depth=40"]):
        with pytest.raises(fwi_cli.InputError, match="y words") as refusal:
            load(su(TRACES, **words), *settings)
    remedy = str(refusal.value).split("add ")[1].split(".\n")[0]
    geometry = load(su(TRACES, **words), remedy).geometry
    assert (geometry.sources.tolist(), geometry.receivers[0].tolist()) == ([[20, 100], [20, 300]], [40, 10])
    with pytest.warns(Warned, match='source_elevation = "sy", receiver_elevation = "gy"'):
        load(su(TRACES, **LINE, sy=-20, gy=-20))
    assert (
        load(
            su(TRACES, **LINE, sy=-20, gy=-20), 'data.headers={source_z="-sy", receiver_elevation="gy"}'
        ).geometry.receivers[0, 0]
        == 20
    )
    with pytest.raises(fwi_cli.InputError, match='receiver_z = "gelev"'):
        load(su(TRACES, **LINE, gelev=[20, 40, 60] * 2))


def test_an_elevation_that_was_never_filled_in_is_not_a_depth(load):
    with pytest.warns(Warned, match="taken as missing"):
        geometry = load(segy(TRACES, gelev=98, sdepth=3, **LINE), "data.datum=100").geometry
    assert (geometry.sources[0, 0], geometry.receivers[0, 0]) == (3, 2)


def test_seg2s_gains_types_and_heights_are_used(load):
    stack, polarity = np.array([1, 2, 4, 8, 2, 1]), np.array([1, -1, 1, 1, -1, 1])
    keys = {"STACK": stack, "POLARITY": polarity, "DESCALING_FACTOR": 0.25, "DATUM": 100, "SOURCE_LOCATION": "100"}
    keys["TRACE_TYPE"] = ["SEISMIC_DATA"] * 3 + ["DEAD", "UPHOLE", "seismic_data"]
    keys["RECEIVER_LOCATION"] = ["10 0 -2", "20", "30 0", "0", "0", "60,0 0,0 -4,5"]
    observed = load(seg2(TRACES * 4 * (stack * polarity)[:, None], **keys), "data.datum=101").observed
    np.testing.assert_array_equal(observed.values, TRACES[[0, 1, 2, 5]])
    assert observed.geometry.receivers.tolist() == [[3, 10], [0, 20], [0, 30], [5.5, 60]]
    assert observed.geometry.sources.tolist() == [[0, 100]]


@pytest.mark.parametrize(
    "keys",
    [
        {"REGISTRATION_DIRECTION": list("XYZ") * 2},
        {"RECEIVER": ["SV_HORIZONTAL_GEOPHONE 1", "SH_HORIZONTAL_GEOPHONE", "VERTICAL_GEOPHONE 6"] * 2},
        {"RECEIVER": ["HYDROPHONE", "HYDROPHONE", "GEOPHONE"] * 2},
    ],
)
def test_seg2s_sensors_are_chosen_among(load, keys):
    np.testing.assert_array_equal(
        load(seg2(TRACES, **SPREAD, **keys), 'survey.components=["z"]').observed.values, TRACES[2::3]
    )


@pytest.mark.parametrize(
    "keys", [{"AMPLITUDE_RECOVERY": "AGC 200"}, {"STATIC_CORRECTIONS": "0 0 0.004"}, {"SKEW": 0.01}]
)
def test_what_seg2_says_and_is_not_used_is_named(load, keys):
    with pytest.warns(Warned, match=next(iter(keys))):
        load(seg2(TRACES, **SPREAD, **keys))


@pytest.mark.parametrize("date", ["2018-03-07", "07/MAI/2018", "", "yesterday"])
def test_no_date_damages_a_seg2_file(load, date):
    assert load(seg2(TRACES, date=date, **SPREAD)).geometry.traces == 6


@pytest.mark.parametrize("code", [1, 2, 3, 5])
def test_seg2s_sample_formats_are_read_as_obspy_reads_them(load, tmp_path, code):
    content = seg2(np.random.default_rng(0).integers(-30_000, 30_000, (6, 300)), code=code, **SPREAD)
    values = load(content).observed.values
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        np.testing.assert_array_equal(
            values, [trace.data.astype(np.float32) for trace in obspy.read(tmp_path / "shot0", "SEG2")]
        )


@pytest.mark.parametrize("ending", ["h5", "sgy", "su"])
def test_converting_keeps_gains_codes_and_heights(load, converted, ending):
    keys = SPREAD | {"TRACE_TYPE": ["DEAD"] + ["SEISMIC_DATA"] * 5, "RECEIVER": ["HYDROPHONE", "VERTICAL_GEOPHONE"] * 3}
    surface = ["grid.surface={z=12}", 'survey.components=["p"]']
    files = [seg2(TRACES, DESCALING_FACTOR=gain, STACK=[1, 1, 2, 1, 4, 1], **keys) for gain in (0.5, 8)]
    direct, again = (load(each, *surface).observed for each in (files, [converted(file, ending) for file in files]))
    np.testing.assert_array_equal(again.values, direct.values)
    assert direct.values[2, 0] == 4 * TRACES[2, 0]
    assert again.geometry.receivers.tolist() == direct.geometry.receivers.tolist() == [[12, 30], [12, 50]] * 2


def test_converting_segy_keeps_its_words(converted, tmp_path):
    words = LINE | {
        "code": [11, 3, 15, 6, 17, 1],
        "counit": 3,
        "selev": 90,
        "sdepth": 5,
        "gelev": 80,
        "sdel": 70,
        "gdel": 60,
    }
    for content in (segy(TRACES, **words), converted(segy(TRACES, **words), "h5")):
        converted(content, "sgy")
        with segyio.open(str(tmp_path / "target.sgy"), ignore_geometry=True) as file:
            assert file.attributes(29)[:].tolist() == words["code"]
            assert [file.header[0][byte] for byte in (89, 45, 49, 41, 57, 53)] == [3, 90, 5, 80, 70, 60]


@pytest.mark.parametrize("ending", ["sgy", "su"])
@pytest.mark.parametrize("datum", [[], ["data.datum=100"]])
def test_a_round_trip_keeps_the_datum_and_the_depth_below_the_ground(small, ending, datum):
    settings = [*IN_TIME, "grid.surface={elevation=90, datum=100}", "survey.sources={x=100, z=30}"]
    fwi("forward", small, "--out", "out", *sets(*settings), cwd=small.parent)
    fwi("convert", "out/data.h5", f"a.{ending}", cwd=small.parent)
    for name in ("out/data.h5", f"a.{ending}"):  # loading also compares them with [survey]
        assert fwi_cli.load(small, [*settings, f'data.files=["{name}"]', *datum]).geometry.sources.tolist() == [
            [30, 100]
        ]
    header = (small.parent / f"a.{ending}").read_bytes()[3600 * (ending == "sgy") :]
    assert struct.unpack_from((">" if ending == "sgy" else "<") + "5i", header, 40) == (53, 90, 20, 100, 100)


def test_an_interval_that_segyio_would_read_as_negative_is_not_written(converted, tmp_path):
    converted(su(TRACES, dt=40_000), "h5")
    assert read(tmp_path / "target.h5", "time")[1] == 0.04
    with pytest.raises(fwi_cli.InputError, match="32,767 µs"):
        converted(su(TRACES, dt=40_000), "sgy")


def test_an_existing_name_is_no_pattern(load, tmp_path):
    (tmp_path / "line[1].sgy").write_bytes(segy(TRACES, **LINE))
    (tmp_path / "line1.sgy").write_bytes(segy(TRACES[:2], sx=5, gx=[50, 90]))
    assert load([], 'data.files=["line[1].sgy"]').geometry.traces == 6


def test_check_shows_what_was_assumed_and_model_needs_no_wavelet(load, tmp_path):
    load(segy(TRACES, code=[2, 1, 1] * 2, trwf=2, **LINE))
    printed = fwi("check", "a.toml", cwd=tmp_path).stdout
    assert all(words in printed for words in ("2 of code 2 (dead)", "taken as pressure", "weighting", "on the ground"))
    fwi("model", "a.toml", "--set", "survey={}", cwd=tmp_path)
    assert "survey.wavelet" in fwi("invert", "a.toml", "--set", "survey={}", cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize(
    ("name", "settings", "traces", "shots"),
    [
        ("ocean_bottom/pz", [], 48, 4),
        ("ocean_bottom/pz_z", [], 48, 4),
        ("ocean_bottom/c4_z", [], 48, 4),
        ("three_component/c3", [], 48, 4),
        ("dead_traces/dead_utm", [], 48, 4),
        ("dead_traces/dead_local", [], 48, 4),
        ("depth_in_y/flat", ['data.headers={source_z="sy", receiver_z="gy"}'], 48, 4),
        ("missing_elevation/mixed", [], 48, 4),
    ],
)
def test_other_peoples_situations_invert_to_their_medium(reference_data, tmp_path, name, settings, traces, shots):
    warnings.simplefilter("ignore")
    experiment = fwi_cli.load(reference_data / f"faults/{name}.toml", settings)
    assert (experiment.geometry.traces, experiment.geometry.shots) == (traces, shots)
    assert fwi_cli.invert(experiment, tmp_path, workers=1).final["vp"][15, 25] == pytest.approx(2000, abs=60)
