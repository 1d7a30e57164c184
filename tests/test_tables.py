"""Text files as people type and save them; picks, and the stations that they belong to."""

import warnings

import numpy as np
import pytest
from helpers import IN_TIME, exact_traces, fwi, plan_of
from hypothesis import given
from hypothesis import strategies as st
from seismic_files import segy

import fwi_cli
from fwi_cli.io import curves
from fwi_cli.io.picks import read_picks, read_velocity_picks

pytestmark = pytest.mark.filterwarnings("error::fwi_cli.ExperimentWarning")
Warned = fwi_cli.ExperimentWarning


@pytest.fixture
def typed(tmp_path):
    def typed(text, name="table"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return typed


@pytest.mark.parametrize(
    "text",
    [
        "x (ft),depth (ft)\n# levelled\n0,10\n1000,100",
        "Distance (ft)  Ground depth (ft)\n0  10\n1000  100",
        "Distance [feet] Ground depth [feet]\n0 10\n1000 100",
        "x/ft\tz/ft\n0\t10\n1000\t100",
        "x;depth\nft;ft\n0;10\n1000;100",
        "x depth\n(ft) (ft)\n0 10\n1000 100",
        "Depth in feet,Distance in feet\n10,0\n100,1000",
        "Strecke_km;Tiefe_cm\n0;304,8\n0,3048;3048",
        "2024-03-12\nx,depth\n0,3.048\n304.8,30.48",
        "12.03.2024\n2024\n0 3.048\n304.8 30.48 # the end",
        'station,x (ft),depth (ft),note\nA,0,10,"wet, soft"\nB,"1,000.0",100,',
        "```csv\nx,z\n0,3.048\n304.8,30.48\n```",
        "| x (ft) | z (ft) |\n|---|---|\n| 0 | 10 |\n| 1 000 | 100 |",
    ],
)
def test_the_ground_in_any_spelling(typed, text):
    np.testing.assert_allclose(list(curves.read_ground(typed(text)).columns.values()), [[0, 304.8], [3.048, 30.48]])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x (fathoms),z\n0,1\n5,2", "fathoms, which is no unit of length"),
        ("x/ms,z\n0,1\n5,2", "no unit of length"),
        ("x and z along the line (ft)\n0 1\n5 2", "names a unit"),
        ('x\tz\n0\t1\n"1,100"\t2', "line 3 .* mark thousands"),
        ("x;z\nn/a 5;1,5\n1;2,5\n3;4", "line 2"),
        ("x;z\nabout 0,0;1,5\n1;2,5\n3;4", "line 2"),
        ("x,z\n#REF!,1\n1,2\n3,4", "line 2 holds a spreadsheet's error"),
        ("0 1 2\n5 2 2", "3 columns"),
    ],
)
def test_a_doubtful_ground_is_refused_with_its_cause(typed, text, words):
    with pytest.raises(fwi_cli.InputError, match=words):
        curves.read_ground(typed(text))


def test_a_ground_may_run_backwards_and_say_that_it_is_elevations(small, typed):
    typed("x,elevation\n800,92\n400,96\n0,100")
    assert fwi_cli.load(small, ['grid.surface={file="table", datum=100}']).grid.ground[[0, 40]].tolist() == [0, 4]
    typed("# lengths in feet\n0 1\n800 2")
    with pytest.warns(Warned, match="speaks of feet"):
        fwi_cli.load(small, ['grid.surface={file="table"}'])


LAS = (
    "~Version\nVERS. 2.0 :\nWRAP. NO :\n~Well\nNULL. -9.0 :\n"
    "~Curve\nDEPT.FT :\nGR.API :\n{}\n~A\n0 50 {}\n50 60 -9.0\n100 70 {}\n"
)


@pytest.mark.parametrize(
    "text",
    [
        "Depth (ft),Vp (ft/s)\n0,5000\n100,10000",
        "depth_m,vp_ms\n0,1524\n10,\n20,-999.25\n30.48,3048",
        "depth [m];velocity [km s-1]\n0;1,524\n30,48;3,048",
        "MD (ft),DT (µs/ft)\n0,200\n100,100",
        "depth,vp,id\nft,m/sec,\n0,1524,a\n100,3048,b",
        LAS.format("VP.KM/S :", 1.524, 3.048),
        LAS.format("DT.US/F :", 200, 100),
        "~Curve\nDEPT.FT :\nVP.M/S :\n~A\n0 1524\n100 3048\n",
    ],
)
def test_a_well_in_any_units(small, typed, text):
    typed(text)
    well = fwi_cli.load(small, ['report.well={file="table", x=100}']).well
    np.testing.assert_allclose([well.z, well.vp], [[0, 30.48], [1524, 3048]])


@pytest.mark.parametrize("header", ["t/ms,amplitude", "Time [msec],Force (N)", "timeMs,w", "time,a\nms,-"])
def test_a_wavelets_times_in_milliseconds(typed, header):
    assert curves.read_wavelet(typed(f"{header}\n0,1\n4,-2")).tolist() == [[0, 1], [0.004, -2]]


def test_accountants_signs_are_read_and_times_are_never_taken_for_amplitudes(typed):
    assert curves.read_wavelet(typed("t,a\n0,(1.5)\n4,2.5-")).tolist() == [[0, -1.5], [4, -2.5]]
    with pytest.raises(fwi_cli.InputError, match="no values of amplitude"):
        curves.read_wavelet(typed("time,amplitude\n0,\n0.004,"))


def test_velocity_picks_with_units(typed):
    found = read_velocity_picks(typed("x (km),Time [ms],Velocity (km/s)\n0.1,50,1.5\n0.1,150,1.8"))
    np.testing.assert_allclose(found, [[100, 100], [0.05, 0.15], [1500, 1800]])


@pytest.mark.parametrize(
    "text",
    [
        "source_x (m) receiver_x (m) time (ms) error (ms)\n0 1100 20 2\n0 5 40 4",
        "Source X (m) Receiver X (m) Time (ms) Error (ms)\n0 1100 20 2\n0 5 40 4",
        "sx,gx,t/ms,err/%\n0,1100,20,10 # ok\n0,5,40,10",
        'source_x\treceiver_x\ttime\terror\n0\t"1,100"\t0.02\t0.002\n0\t5\t0.04\t0.004',
        "source_x;receiver_x;time;error\n0;1.100;0,02;0,002\n0;5;0,04;0,004",
        "shot,source_x,receiver_x,time,error\n-,m,m,µs,s\n1,0,1100,20000,0.002\n1,0,5,40000,0.004",
        "3\n#x/km y\n0 0\n1.1 0\n0.005 0\n2\n#s g t/ms err/%\n1 2 20 10\n1 3 40 10".replace(" y", " y/m"),
    ],
)
def test_picks_in_any_spelling(typed, text):
    picks = read_picks(typed(text))
    np.testing.assert_allclose(
        [picks[name] for name in ("receiver_x", "time", "error")], [[1100, 5], [0.02, 0.04], [0.002, 0.004]]
    )


def test_what_a_table_of_picks_leaves_open_is_named(typed):
    with pytest.warns(Warned, match="error has no unit.*taken in ms"):
        assert read_picks(typed("source_x,receiver_x,time (ms),error\n0,5,20,2"))["error"] == [0.002]
    with pytest.warns(Warned, match=r"reciever_z is not known \(did you mean receiver_z"):
        read_picks(typed("source_x,receiver_x,time,reciever_z\n0,5,0.02,2"))
    with pytest.raises(fwi_cli.InputError, match=r"no column receiver_x\n.*reciever_x"):
        read_picks(typed("source_x,reciever_x,time\n0,5,0.02"))
    with pytest.raises(fwi_cli.InputError, match="line 2 holds a spreadsheet's error"):
        read_picks(typed("source_x,receiver_x,time\n#DIV/0!,5,0.02\n0,5,0.02"))
    with pytest.raises(fwi_cli.InputError, match="ticks, which is no unit of time"):
        read_picks(typed("source_x,receiver_x,time/ticks\n0,5,20"))


@given(
    text=st.sampled_from(
        ["x (ft),z\n0,1.5\n10,2\n20,3", "x z\nm m\n0 1,5\n10 2\n20 3", LAS.format("DT.US/F :", 200, 100)]
    ),
    place=st.integers(0, 110),
    added=st.text('0123456789#,;. \t\n-ex"(/%~', max_size=4),
    cut=st.integers(0, 5),
    reader=st.sampled_from([curves.read_ground, curves.read_log, curves.read_wavelet]),
)
def test_an_edited_curve_is_read_or_refused_and_never_crashes(tmp_path_factory, text, place, added, cut, reader):
    (path := tmp_path_factory.mktemp("curve") / "a").write_text(
        text[: place % len(text)] + added + text[place % len(text) + cut :]
    )
    warnings.simplefilter("ignore")
    try:
        outcome = len(reader(path)) > 0
    except fwi_cli.InputError as error:
        outcome = str(error).startswith(str(path))
    assert outcome


BARE = 'grid = { spacing = 10.0, shape = [21, 41] }\nmodel.initial.vp = { kind = "tomography", picks = "picks" }\n'
SOURCES, RECEIVERS = np.repeat([50, 200, 350], 10), np.tile(np.arange(20, 400, 40), 3)
TIMES = np.abs(RECEIVERS - SOURCES) / 1600


def as_csv(**columns):
    rows = np.column_stack(np.broadcast_arrays(*columns.values())).tolist()
    return "\n".join(",".join(map(str, row)) for row in [list(columns), *rows]).replace("nan", "")


def on_the_map(origin=(5e5, 42e5), step=1.0):
    places = {"source": SOURCES, "receiver": RECEIVERS}
    return {
        f"{name}_{axis}": at + step * share * x
        for name, x in places.items()
        for axis, at, share in zip("xy", origin, (0.6, 0.8), strict=True)
    }


def test_picks_alone_define_a_crosshole_survey(typed):
    depths = np.arange(10, 200, 20)
    stations = "".join(f"{x} {-z}\n" for x in (20, 180) for z in depths)
    picks = "".join(
        f"{i + 1} {j + 11} {np.hypot(160, a - b) / 1800}\n" for i, a in enumerate(depths) for j, b in enumerate(depths)
    )
    typed(f"20\n#x y\n{stations}100\n#s g t\n{picks}", "picks")
    experiment = fwi_cli.load(typed(BARE))
    assert (experiment.geometry.shots, experiment.geometry.traces) == (10, 100)
    np.testing.assert_allclose(experiment.initial["vp"][2:18, 4:16], 1800, rtol=0.03)


def test_an_sgt_file_on_an_oblique_line_keeps_its_y(typed):
    x = np.unique([SOURCES, RECEIVERS])
    picks = "".join(
        f"{s} {g} {t}\n" for s, g, t in zip(*np.searchsorted(x, [SOURCES, RECEIVERS]) + 1, TIMES, strict=True)
    )
    typed(f"{len(x)}\n#x y z\n" + "".join(f"{0.6 * at} {0.8 * at} -5\n" for at in x) + f"30\n#s g t\n{picks}", "picks")
    assert fwi_cli.load(typed(BARE)).initial["vp"][0, 5:30] == pytest.approx(1600, rel=0.03)


def test_records_picks_and_ground_share_one_projection(typed, tmp_path):
    (tmp_path / "a.sgy").write_bytes(segy(np.ones((30, 200)), record=SOURCES, sdepth=20))
    typed(as_csv(**on_the_map()), "geometry")
    kept = RECEIVERS > 100
    typed(as_csv(**{name: each[kept] for name, each in (on_the_map() | {"time": TIMES}).items()}), "picks")
    typed(as_csv(x=5e5 + 0.6 * np.array([-80, 520]), y=42e5 + 0.8 * np.array([-80, 520]), depth=[0, 6]), "ground")
    settings = [
        'data={files=["a.sgy"], geometry="geometry"}',
        'grid.surface={file="ground"}',
        "model.initial.vp.error=0.01",
    ]
    experiment = fwi_cli.load(typed(BARE), [*settings, 'survey.wavelet={kind="ricker", frequency=10}'])
    assert experiment.grid.ground[0] == pytest.approx(1)
    np.testing.assert_allclose(experiment.made.found.picks.geometry.sources, [[21.3, 30], [22.8, 180], [24.3, 330]])
    np.testing.assert_allclose(experiment.made.found.picks.geometry.receivers, experiment.geometry.receivers[kept])
    typed(as_csv(**on_the_map((11, 47), 1e-5)), "geometry")
    with pytest.raises(fwi_cli.InputError, match="longitudes and latitudes"):
        fwi_cli.load(tmp_path / "table", settings)


def test_a_mute_down_a_well_follows_each_depth(typed, tmp_path):
    depths, times = np.arange(30, 200, 20), 0.002 * np.arange(200)
    arrivals = np.hypot(50, depths - 10) / 2000
    traces = exact_traces(20, 0.075, times, 2000 * arrivals, 2000)
    (tmp_path / "a.sgy").write_bytes(segy(traces, sx=100, sdepth=10, gx=50, gelev=-depths))
    settings = [
        "model.initial.vp=2000",
        'data.files=["a.sgy"]',
        "physics.domain=time",
        "processing.estimate_source=true",
    ]

    def mutes(keys):
        return fwi_cli.load(typed(BARE), [*settings, f"processing.mute={{before=0{keys}}}"]).processing.mutes[:, 0]

    assert np.ptp(mutes("") - arrivals) < 0.005
    typed(as_csv(source_x=100, source_z=10, receiver_x=50, receiver_z=depths, time=arrivals), "picks")
    np.testing.assert_allclose(mutes(', picks="picks"'), arrivals)
    typed(as_csv(source_x=100, receiver_x=50, time=arrivals), "picks")
    with pytest.raises(fwi_cli.InputError, match="Add the column receiver_z"):
        mutes(', picks="picks"')


def test_our_own_tomogram_is_never_refused_and_a_message_names_no_missing_figure(typed, tmp_path):
    offsets = np.abs(RECEIVERS - SOURCES)
    typed(
        as_csv(source_x=SOURCES, receiver_x=RECEIVERS, time=np.arcsinh(offsets / 20) / 12), "picks"
    )  # from 240 m/s down
    path = typed(BARE)
    with pytest.warns(Warned, match="cut to inversion.bounds"):
        assert (
            fwi_cli.load(path, ["inversion.bounds.vp=[600, 1500]", "model.initial.vp.error=0.02"]).initial["vp"].min()
            == 600
        )
    settings = ["physics.domain=time", 'survey.wavelet={kind="ricker", frequency=8}', "model.initial.vp.lengths.z=20"]
    assert plan_of(path, *settings, "model.initial.vp.error=0.02").stages[-1].mesh.spacing < 10
    typed(as_csv(source_x=SOURCES, receiver_x=RECEIVERS, time=TIMES * np.resize([1, 1.5], 30)), "picks")
    errors = fwi("check", path, "--set", "model.initial.vp.error=1e-4", cwd=tmp_path).stderr
    assert "over three times their error" in errors
    assert ".png" not in errors


@pytest.mark.parametrize(
    "settings",
    [
        ["numerics.order=2"],
        ["survey.interval=0.02"],
        ["physics={equation='elastic', top='free'}", "model.true.vs=1100", "numerics.order=2"],
    ],
)
def test_our_own_wavelet_is_never_refused(small, settings):
    warnings.simplefilter("ignore")
    plan = plan_of(small, "physics.domain=time", "inversion={}", *settings)
    assert plan.stages[-1].band.label == "the whole band"


@pytest.mark.parametrize("settings", [["numerics.order=2"], ["processing.bandpass=[70, 90]"], ["model.initial.vp=500"]])
def test_our_own_guess_of_a_wavelet_is_never_refused(small, settings):
    warnings.simplefilter("ignore")
    data = fwi_cli.forward(fwi_cli.load(small, [*IN_TIME, "survey.sources.x.count=2"]))
    tree = {
        "grid": {"spacing": 10, "shape": [45, 80]},
        "model": {"initial": {"vp": 5000 if "bandpass" in settings[0] else 2000}},
        "data": data,
    }
    experiment = fwi_cli.load(tree, ["physics.domain=time", "processing.estimate_source=true", *settings])
    assert experiment.wavelet.frequency > 1


def test_empty_lists_and_one_length_alone_are_accepted(small):
    plan = plan_of(small, "processing={hold_out=[], notch=[], exclude=[]}", "inversion.smoothing.z=3")
    assert not plan.experiment.processing.held_out.any()
    assert plan.stages[0].preconditioning.smoothing == (3, plan_of(small).stages[0].preconditioning.smoothing[1])
