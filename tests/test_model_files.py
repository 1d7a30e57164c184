"""Models in the formats that people keep them in, and text as they save it."""

import contextlib
import gzip

import h5py
import numpy as np
import pytest
import segyio
from helpers import block_model, fwi, read, write_experiment
from hypothesis import given
from hypothesis import strategies as st
from scipy import io
from seismic_files import segy

import fwi_cli
from fwi_cli.io import cells
from fwi_cli.io.picks import PICK_COLUMNS, read_picks
from fwi_cli.io.sgt import parse_sgt
from fwi_cli.io.tables import as_cell, parse_table

VP = block_model().round()
SGT = "3 # stations\n#x y\n0 10.5\n5 10\n10 9.5\n3 # picks\n#s g t\n1 2 0.011\n1 3 0.02\n3 1 0.021\n"
CSV = "source_x,receiver_x,time\n0,5,0.011\n0,10,0.02\n10,0,0.021\n"


def hdf5(path, values, **attributes):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("earth/speed", data=values).attrs.update(attributes)


def rsf(path, joined):
    header, values = (
        b'n1=9 in="x"\nsfput: n1=45 n2=80 data_format="native_float" in="/elsewhere/v.rsf@"\n',
        VP.T.astype("<f4").tobytes(),
    )
    path.write_bytes(header + b"\x0c\x0c\x04" + values if joined else header)
    path.with_name("v.rsf@").write_bytes(b"" if joined else values)


WRITERS = {
    "raw": (lambda path: VP.astype("<f4").tofile(path), ""),
    "raw, z fastest": (
        lambda path: VP.T.astype(">f8").copy().tofile(path),
        ', axes="xz", dtype="float64", byte_order="big"',
    ),
    "raw, gzipped": (lambda path: path.write_bytes(gzip.compress(VP.astype("<f4").tobytes())), ""),
    "SEG-Y": (lambda path: path.write_bytes(segy(VP.T, kind="ibm", dt=10_000)), ""),
    "MATLAB": (lambda path: io.savemat(path, {"model": VP / 1000, "h": 10.0}, appendmat=False), ', units="km/s"'),
    "MATLAB 7.3": (lambda path: hdf5(path, VP.T, MATLAB_class="double"), ""),
    "HDF5": (lambda path: hdf5(path, VP), ', key="/earth/speed"'),
    "RSF": (lambda path: rsf(path, False), ""),
    "RSF in one file": (lambda path: rsf(path, True), ""),
    "one column": (lambda path: np.savetxt(path, VP.ravel(), "%.1f"), ""),
    "text of a spreadsheet": (
        lambda path: path.write_text(
            "Modèle 1\r\n\r\n" + "\r\n".join(";".join(f"{v:.1f}".replace(".", ",") for v in row) for row in VP),
            "cp1252",
        ),
        "",
    ),
}


def model_from(small, keys):
    return fwi_cli.load(small, ["grid.shape=[45, 80]", f'model.true.vp={{file="v"{keys}}}']).true["vp"]


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_same_model_whatever_its_name(small, name):
    WRITERS[name][0](small.parent / "v")
    np.testing.assert_allclose(model_from(small, WRITERS[name][1]), VP)


@pytest.mark.filterwarnings("ignore")
@given(name=st.sampled_from(list(WRITERS)), cut=st.floats(0, 1.2), place=st.integers(0, 900), byte=st.integers(0, 255))
def test_a_damaged_model_is_read_or_refused_and_never_crashes(tmp_path_factory, name, cut, place, byte):
    small = write_experiment(tmp_path_factory.mktemp("damaged"))
    WRITERS[name][0](small.parent / "v")
    content = bytearray((small.parent / "v").read_bytes())
    content[place % len(content)] = byte
    (small.parent / "v").write_bytes(content[: int(cut * len(content))])
    with contextlib.suppress(fwi_cli.InputError):
        assert model_from(small, WRITERS[name][1]).shape == VP.shape


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (VP[:40].astype("<f4"), "holds 3,200 values, and the shape asks for 3,600\n  That would fit 50 × 64, 40 × 80"),
        (VP.T.astype("<f4").copy(), 'Set axes = "xz"'),
        (VP.astype(">f4"), 'Set byte_order = "big"'),
    ],
)
def test_a_raw_file_of_another_layout_gets_the_key_that_would_read_it(small, values, words):
    values.tofile(small.parent / "v")
    with pytest.raises(fwi_cli.InputError, match=words):
        model_from(small, "")


@pytest.mark.parametrize(
    ("keys", "shape", "water"),
    [
        ('marm_20.dat", units="km/s"', (152, 550), 1500),
        ('model.mat", units="km/s"', (61, 220), 1500),
        ('marmousi_II_marine.vp", axes="xz"', (174, 500), 1500),
        ('salt_vp.bin", units="ft/s"', (150, 645), 1524),
    ],
)
def test_other_peoples_models_load_with_their_water_on_top(small, reference_data, keys, shape, water):
    folder = reference_data / "models"
    settings = [f"grid.shape={list(shape)}", f'model.true.vp={{file="{folder}/{keys}}}', "inversion={}"]
    if "II" in keys:
        settings += [
            f'model.true.{name}={{file="{folder}/marmousi_II_marine.{name}", axes="xz"}}' for name in ("vs", "rho")
        ]
    vp = fwi_cli.load(small, [*settings, *["physics.equation=elastic"] * ("II" in keys)]).true["vp"]
    np.testing.assert_allclose(vp[0], water, rtol=0.02)
    assert vp[-10:].mean() > 2400


def test_a_result_exports_to_segy_raw_and_npy(small):
    folder = small.parent
    fwi("invert", small, "--out", "out", cwd=folder)
    final = read(folder / "out/inversion.h5", "final/vp")
    for name in ("v.npy", "v.bin", "v.sgy"):
        fwi("convert", "out/inversion.h5", name, cwd=folder)
    np.testing.assert_array_equal(np.load(folder / "v.npy"), final)
    np.testing.assert_array_equal(np.fromfile(folder / "v.bin", "<f4").reshape(45, 80), final.astype(np.float32))
    with segyio.open(str(folder / "v.sgy"), ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:].T, final.astype(np.float32))
        assert (file.samples[3], file.header[7][segyio.TraceField.GroupX]) == (30, 70)
    fwi("convert", "v.bin", "v.h5", "--shape", "45,80", "--spacing", "10", cwd=folder)
    np.testing.assert_allclose(read(folder / "v.h5", "initial/vp"), final, rtol=1e-6)


@given(
    separator=st.sampled_from([",", ";", "\t", " ", "|"]),
    comma=st.booleans(),
    title=st.sampled_from(["", "Picks of line 7, in time\n", "# café\n\n"]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    case=st.sampled_from([str.upper, str.title, str]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
)
def test_picks_as_people_save_them_give_the_clean_files(tmp_path_factory, separator, comma, title, encoding, case, end):
    path = tmp_path_factory.mktemp("picks") / "picks"
    for clean, own in ((CSV, ","), (SGT, " " if separator != "|" else "|")):
        text = case(clean).replace(own, separator).replace(".", "," if comma and separator != "," else ".")
        path.write_bytes((title + text).replace("\n", end).encode(encoding))
        picks = read_picks(path)
        assert [picks[name].tolist() for name in ("source_x", "receiver_x", "time")] == [
            [0, 0, 10],
            [5, 10, 0],
            [0.011, 0.02, 0.021],
        ]


@pytest.mark.filterwarnings("ignore")
@given(
    text=st.sampled_from([SGT, CSV]),
    place=st.integers(0, 80),
    typed=st.text("0123456789#,;. \n-ex", max_size=4),
    cut=st.integers(0, 5),
)
def test_edited_picks_are_read_or_refused_and_never_crash(text, place, typed, cut):
    edited = text[:place] + typed + text[place + cut :]
    with contextlib.suppress(fwi_cli.InputError):
        found = parse_sgt(edited)
        table = found or parse_table(edited, PICK_COLUMNS)
        assert not table or len({len(values) for values in (found[1] if found else table.columns).values()}) == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [("source_x,time\n0,5,0,011\n", "are its commas decimal"), ('source_x,time\n"1,500",1\n', "or mark thousands")],
)
def test_an_ambiguous_table_is_refused_with_its_cause(text, words):
    with pytest.raises(fwi_cli.InputError, match=words):
        parse_table(text, PICK_COLUMNS)


def test_a_users_text_stays_text_in_a_table():
    assert as_cell('=cmd("x"),1') == '"\'=cmd(""x""),1"'


@pytest.mark.parametrize("row", ['"1,500.5","1,600.5"', "1 500,5;1 600,5", "1.500,5;1.600,5", "1'500.5\t1'600.5"])
def test_thousands_marks_are_not_taken_for_separators(row):
    assert cells.plain_rows(cells.lines_of(f"{row}\n{row}\n"))[2].tolist() == [[1500.5, 1600.5]] * 2
