"""SEG-Y, SU and SEG-2: reading, geometry, writing and damage."""

import contextlib
import gzip
import json
import sys
import warnings

import h5py
import numpy as np
import obspy
import pytest
import segyio
from helpers import ELASTIC, IN_TIME, fwi, read, sets
from hypothesis import given
from hypothesis import strategies as st
from seismic_files import CODES, patched, seg2, segy, su

import fwi_cli
from fwi_cli.commands.convert import Options, convert
from fwi_cli.io.seismic.opening import open_seismic

TRACES = np.random.default_rng(0).integers(1, 100, (6, 300))
LINE = {"record": [1, 1, 1, 2, 2, 2], "sx": [100, 100, 100, 300, 300, 300], "gx": [10, 20, 30, 40, 50, 60]}


def whole(path, **options):
    file = open_seismic(path, **options)
    return file.live_reader(np.arange(file.traces))()


def loaded(small, content, *settings):
    (small.parent / "shots").write_bytes(content)
    fixed = ['data.files=["shots"]', 'survey={wavelet={kind="ricker", frequency=18}}', "model={initial={vp=2000}}"]
    return fwi_cli.load(small, [*fixed, "grid.shape=[45, 80]", *settings])


def test_other_peoples_files_agree_with_their_sums(reference_data, tmp_path):
    expected = json.loads((reference_data / "formats/expected.json").read_text())
    assert len(expected) >= 19
    for name, facts in expected.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fwi_cli.ExperimentWarning)
            account = convert(reference_data / "formats" / name, tmp_path / "out.h5", Options(), overwrite=True)
        traces, times = read(tmp_path / "out.h5", "traces").astype(float), read(tmp_path / "out.h5", "time")
        assert account.startswith(f"Read {facts['format']};"), name
        assert traces.shape == (facts["traces"], facts["samples"]), name
        assert [np.abs(traces).sum(), traces.sum()] == pytest.approx([facts["sum_abs"], facts["sum"]], rel=1e-6, abs=0)
        assert open_seismic(reference_data / "formats" / name).interval == facts["dt_s"], name
        assert np.diff(times) == pytest.approx(facts["dt_s"] or 1)


@given(
    kind=st.sampled_from(list(CODES)),
    order=st.sampled_from("<>"),
    shape=st.tuples(st.integers(1, 5), st.integers(1, 70)),
    texts=st.integers(0, 2),
    counted=st.booleans(),
    extra=st.integers(0, 1),
    packed=st.booleans(),
)
def test_any_layout_of_segy_is_read(tmp_path_factory, kind, order, shape, texts, counted, extra, packed):
    traces = TRACES[: shape[0], : shape[1]] - 50 * (kind[0] != "u")
    content = segy(traces, order, kind, texts, counted or not texts, revision=1 + extra, extra_headers=extra)
    (path := tmp_path_factory.mktemp("segy") / "a.su").write_bytes(gzip.compress(content) if packed else content)
    np.testing.assert_array_equal(whole(path), traces)


@given(
    order=st.sampled_from("<>"),
    count=st.integers(1, 6),
    samples=st.sampled_from([1, 2, 50, 256, 257, 300]),
    seg=st.booleans(),
)
def test_su_and_seg2_are_told_by_content(tmp_path_factory, order, count, samples, seg):
    traces = TRACES[:count, :samples]
    (path := tmp_path_factory.mktemp("su") / "a.sgy").write_bytes((seg2 if seg else su)(traces, order))
    np.testing.assert_array_equal(whole(path), traces)
    assert open_seismic(path).interval == 0.002


@pytest.mark.filterwarnings("ignore")
@given(
    writer=st.sampled_from([segy, su, seg2, lambda traces: gzip.compress(segy(traces))]),
    cut=st.floats(0, 1.5),
    damage=st.lists(st.tuples(st.integers(0, 400) | st.integers(3200, 3850), st.integers(0, 255)), max_size=6),
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path_factory, writer, cut, damage):
    content = bytearray(writer(TRACES))
    for place, byte in damage:
        content[place % len(content)] = byte
    (path := tmp_path_factory.mktemp("damaged") / "a").write_bytes(content[: int(cut * len(content))])
    with contextlib.suppress(fwi_cli.InputError):
        assert np.isfinite(whole(path)).all()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (b"x,y\n1,2\n", "is not SEG-Y, SU, SEG-2"),
        (segy(TRACES)[:-100], "cut off.* 5 trace.s. of 300 float32 samples, and 1,340 bytes more"),
        (su(TRACES)[:-100], "cut off.* 5 trace"),
        (segy(TRACES)[:3600], "headers, but no traces"),
        (segy([TRACES[0], TRACES[1, :200], TRACES[2]])[:-8], "cut off"),
        (segy(TRACES, kind="i2", claims="f4"), "another format"),
        (gzip.compress(segy(TRACES))[:-50], "gzipped, and damaged or cut off"),
        (seg2(TRACES)[:-100], "cut off.* trace 6 claims 300"),
        (seg2(TRACES).replace(b"\x2c\x01\0\0\x04", b"\xff\xff\xff\xff\x04"), "trace 1 claims 4,294,967,295"),
        (patched(segy(TRACES, revision=2, ns=0), 3268, b"\x7f\xff\xff\xff"), "2,147,483,647 float32 samples"),
        (segy(TRACES), "headers hold no positions"),
        (segy(TRACES, counit=3, **LINE), "longitudes and latitudes"),
        (su(TRACES, dt=0, **LINE), "Add data.interval"),
        (segy(TRACES, scalco=10, **LINE), "sources span x = 1000 to 3000 m; the model spans 0 to 790 m"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_fault_gets_its_own_diagnosis(small, content, words):
    with pytest.raises(fwi_cli.InputError, match=words):
        loaded(small, content)


def test_a_header_that_lies_about_the_format_is_suspected_and_can_be_overruled(tmp_path):
    values = np.random.default_rng(1).standard_normal((6, 300)).astype(np.float32)
    (tmp_path / "a").write_bytes(segy(values, claims="ibm"))
    with pytest.warns(fwi_cli.ExperimentWarning, match="not normalised"):
        whole(tmp_path / "a")
    np.testing.assert_array_equal(whole(tmp_path / "a", sample_format="float32"), values)


def test_scalars_feet_elevations_and_delays_are_applied(small):
    words = {"scalco": -10, "scalel": -100, "selev": 30_000, "sdepth": 500, "gelev": 29_000, "scalt": -10}
    observed = loaded(
        small, segy(TRACES, feet=True, delay=[-40] * 3 + [20] * 3, **LINE, **words), "data.datum=100"
    ).observed
    np.testing.assert_allclose(observed.geometry.sources, [[100 - 0.3048 * 295, 3.048], [100 - 0.3048 * 295, 9.144]])
    np.testing.assert_allclose(observed.geometry.receivers[4], [100 - 0.3048 * 290, 1.524])
    assert observed.times[0] == pytest.approx(-0.004)
    np.testing.assert_array_equal(observed.values[0, :300], [0, 0, *TRACES[0, 2:]])  # two come before the shot
    np.testing.assert_array_equal(observed.values[3, 3:], TRACES[3])


def test_shuffled_traces_give_the_same_gathers(small):
    order = [4, 0, 5, 2, 1, 3]
    plain = loaded(small, segy(TRACES, **LINE)).observed
    shuffled = loaded(
        small, segy(TRACES[order], **{name: np.array(each)[order] for name, each in LINE.items()})
    ).observed
    np.testing.assert_array_equal(shuffled.values, plain.values)
    np.testing.assert_array_equal(shuffled.geometry.receivers, plain.geometry.receivers)


def test_a_line_in_map_coordinates_is_projected_onto_its_own_axis(small):
    words = {
        f"{end}{axis}": origin + step * np.array(LINE[f"{end}x"])
        for end in "sg"
        for axis, origin, step in (("x", 5_000_000, 8), ("y", 70_000_000, -6))
    }
    experiment = loaded(small, segy(TRACES, scalco=-10, record=LINE["record"], **words))
    np.testing.assert_allclose(experiment.geometry.receivers[:, 1], [0, 10, 20, 30, 40, 50], atol=1e-6)
    assert "x = 0 at (500008.00, 6999994.00), towards 126.9°" in " ".join(experiment.notes)


def test_a_table_overrules_the_headers(small):
    rows = "".join(f"{index};{50 + 100 * (index // 3)},5;{0.4 - 0.1 * (index % 3):.1f};7\n" for index in range(6))
    (small.parent / "g.csv").write_text(f"Line 7\n\nTrace;Source X;receiver_x (km);Receiver_Z\n{rows}", "utf-16")
    observed = loaded(small, segy(TRACES), 'data.geometry="g.csv"').observed
    np.testing.assert_allclose(observed.geometry.sources, [[0, 50.5], [0, 150.5]])
    np.testing.assert_allclose(observed.geometry.receivers[:3], [[7, 200], [7, 300], [7, 400]])
    np.testing.assert_array_equal(observed.values[0], TRACES[2])


def test_what_seg2_leaves_open_is_shown_and_can_be_overruled(small):
    content = seg2(
        TRACES, DELAY=0.01, SOURCE_LOCATION=1, RECEIVER_LOCATION=range(2, 8), DESCALING_FACTOR=[2, 1, 2, 2, 2, 2]
    )
    notes = " ".join(loaded(small, content).notes)
    assert "not station numbers" in notes
    assert "some recorders mean -0.01 s" in notes
    observed = loaded(small, content, "data.delay=-0.01", "data.position_unit=5").observed
    assert (observed.times[0], observed.geometry.receivers[-1, 1]) == (-0.01, 35)
    np.testing.assert_array_equal(observed.values[:2, 5:], TRACES[:2, 5:] * [[2], [1]])


@pytest.mark.parametrize("ending", ["sgy", "su"])
def test_our_files_are_read_back_by_segyio_by_obspy_and_by_us(small, ending):
    folder, settings = (
        small.parent,
        [*ELASTIC, "grid.origin.z=-30", "survey.sources.z=-12.25", "survey.receivers.x.count=4"],
    )
    fwi("forward", small, "--out", "out", *sets(*settings), cwd=folder)
    fwi("convert", "out/data.h5", f"a.{ending}", cwd=folder)
    assert "exists" in fwi("convert", "out/data.h5", f"a.{ending}", cwd=folder, status=2).stderr
    with h5py.File(folder / "out/data.h5") as file:
        traces, x, z = (file[name][()] for name in ("traces", "headers/receiver_x", "headers/source_z"))
    opener = segyio.open if ending == "sgy" else lambda *a, **k: segyio.su.open(*a, endian="little", **k)
    with opener(str(folder / f"a.{ending}"), ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], traces)
        np.testing.assert_allclose(file.attributes(81)[:] / -file.attributes(71)[:], x, atol=1e-4)
        np.testing.assert_allclose((file.attributes(49)[:] - file.attributes(45)[:]) / -file.attributes(69)[:], z)
    stream = obspy.read(str(folder / f"a.{ending}"), "SEGY" if ending == "sgy" else "SU", unpack_trace_headers=True)
    np.testing.assert_array_equal([trace.data for trace in stream], traces)
    assert stream[0].stats.delta == 0.002
    assert stream[-1].stats["segy" if ending == "sgy" else "su"].trace_header.group_coordinate_x == 7_900_000
    ours = fwi_cli.load(small, [*settings, f'data.files=["a.{ending}"]']).observed
    np.testing.assert_array_equal(ours.values, traces)
    assert ours.geometry.components[:4].tolist() == [1, 0, 1, 0]


def test_without_the_extra_the_message_gives_the_install_command(small, monkeypatch):
    monkeypatch.setitem(sys.modules, "segyio", None)
    (small.parent / "a").write_bytes(segy(TRACES, **LINE))
    with pytest.raises(fwi_cli.InputError, match=r'pip install ".\[field\]"'):
        convert(small.parent / "a", small.parent / "a.su", Options(), overwrite=False)


def test_records_that_stay_on_disk_give_the_same_inversion(small, monkeypatch):
    fwi("forward", small, "--out", "out", *sets(*IN_TIME), cwd=small.parent)
    fwi("convert", "out/data.h5", "a.sgy", cwd=small.parent)
    settings, finals = (
        [
            *IN_TIME,
            'data.files=["a.sgy"]',
            "model={initial={vp=2100}}",
            "grid.shape=[45, 80]",
            "inversion.iterations=2",
        ],
        [],
    )
    for share in (0.1, 1e-9):
        monkeypatch.setattr("fwi_cli.experiment.budget.RECORDS_SHARE", share)
        experiment = fwi_cli.load(small, settings)
        assert bool(experiment.observed.values.nbytes) == (share == 0.1)
        finals.append(fwi_cli.invert(experiment, small.parent / str(share)).final["vp"])
    np.testing.assert_array_equal(*finals)


def test_our_own_records_keep_their_depths_under_a_ground_with_a_datum(small):
    settings = [*IN_TIME, "grid.surface={x=[0, 790], elevation=[100, 90], datum=100}"]
    fwi("forward", small, "--out", "out", *sets(*settings), cwd=small.parent)
    assert set(fwi_cli.load(small, [*settings, 'data.files=["out/data.h5"]']).geometry.receivers[:, 0]) == {47}


def test_converting_says_when_it_drops_gains(tmp_path):
    (tmp_path / "a").write_bytes(seg2(TRACES, DESCALING_FACTOR=[2, 1, 2, 2, 2, 2]))
    with pytest.warns(fwi_cli.ExperimentWarning, match="gives its traces gains"):
        convert(tmp_path / "a", tmp_path / "a.npy", Options(), overwrite=False)
