"""Each fault gets one message that names its cause."""

import pickle
import re

import numpy as np
import pytest
from helpers import IN_TIME, SMALL, block_model, fwi, plan_of, sets

import fwi_cli

BAD_SETTINGS = [
    ("grid.spacng=5", ["grid.spacng", "Did you mean spacing?"]),
    ("grid.spacing=-10", ["grid.spacing = -10", "greater than 0"]),
    ("grid.spacing=nan", ["grid.spacing = nan"]),
    ("grid.spacing=true", ["grid.spacing = true", "must be a number"]),
    ('grid.spacing="10"', ['grid.spacing = "10"', "must be a number"]),
    ("grid.shape=[80, 45]", ["[45, 80]", "transpose it"]),
    ("grid.shape=[1000000, 1000000]", ["grid.shape", "memory"]),
    ("model.true.vp.file=absent.npy", ["model.true.vp", "absent.npy does not exist"]),
    ("model.true.vp.units=km/s", ["outside 20 to 30000 m/s", "units"]),
    ("model.true.vp.key=vp", ["one array with no name"]),
    ("model.initial.vp=2.5", ["model.initial.vp", "km/s"]),
    ("model.initial.vp.kind=smooth", ['kind = "smooth"', '"smoothed"']),
    ('model.initial.vp={kind="layers", layers=[{value=2000, gradient=-9}]}', ["zero or negative", "z = 230 m"]),
    ('model.initial.vp={kind="layers", layers=[{value=2000}, {value=2500}]}', ["needs a top"]),
    ("model={}", ["no velocity"]),
    ("survey.receivers.x.stop=900", ["survey.receivers: 5 of 35 lie outside", "0 to 900 m", "0 to 790 m"]),
    ("survey.sources.z=-5", ["survey.sources: 7 of 7", "z = -5"]),
    ("survey.sources.z=[1, 2]", ["7 values of x and 2 of z"]),
    ("survey.sources.x.count=1000000000", ["survey.sources", "1,000,000,000", "limit"]),
    ("survey.receivers.x={start=0, stop=700, step=1e-9}", ["survey.receivers", "limit"]),
    ("survey.sources.x.step=10", ["exactly one of count and step"]),
    ("survey.receivers=[{x=1, z=1}]", ["1 tables for 7 sources"]),
    ('survey.wavelet={kind="ricker", frequency=1}', ["no energy at 8 Hz"]),
    ("inversion.stages[1].frequencies=[80]", ["stages[1]: frequencies", "cannot hold 80 Hz", "50 Hz", "6.25 m"]),
    ("inversion.stages[1].frequencies=[8, 8]", ["twice"]),
    ("inversion.stages[1]={lowpass=9}", ["stages[1]", "takes no lowpass"]),
    ("model.true.q=0", ["model.true.q", "must be positive"]),
    ("model.true.rho=-2000", ["model.true.rho", "-2000", "must be positive"]),
    ("model.true.rho=2.2", ["model.true.rho", "g/cm3"]),
    ('model.true.q={file="vp.npy", units="km/s"}', ["q takes none"]),
    ('model.true.q={kind="gradient", top=20, bottom=30, random={deviation=50}}', ["model.true.q", "zero or negative"]),
    ("physics.reference_frequency=20", ["no q"]),
    ('inversion.parameters=["rho"]', ["rho, which has no start"]),
    ("inversion.bounds.rho=[1000, 3000]", ["rho is not inverted"]),
    ("inversion.damping=500", ["damping = 500", "1/s"]),
    ('inversion.schedule={kind="efficient", start=5}', ["schedule or stages"]),
    ('inversion={schedule={kind="sequential", start=5, stop=9, step=0}}', ["inversion.schedule.step = 0"]),
    ('inversion={schedule={kind="sequential", start=5, stop=9, step=1e-9}}', ["inversion.schedule", "cannot advance"]),
    ('inversion={schedule={kind="sequential", start=9, stop=5, step=1}}', ["inversion.schedule", "cannot advance"]),
    ('inversion={schedule={kind="efficient", start=5, half_offset=1e-9}}', ["inversion.schedule", "cannot advance"]),
    ("report.statics.datum=-10", ["report.statics.datum = -10", "above the ground"]),
    ("report.statics.datum=900", ["below the model"]),
    ("grid.surface={x=[0, 500], z=[0, 10]}", ["grid.surface", "0 to 500 m", "0 to 790 m"]),
    ("grid.surface={x=[0, 500, 400, 790], z=[0, 1, 2, 3]}", ["400 follows 500"]),
    ("grid.surface={x=[0, 790], z=[-20, 10]}", ["grid.surface", "at x = 0 m"]),
    ("grid.surface={z=30}", ["survey.sources: 7 of 7 lie in the air", "6 m above"]),
    ('model.true.vp.bodies=[{shape="box", x=[900, 950], z=[0, 9], value=2000}]', ["bodies[0] holds no node"]),
    ("numerics.order=4", ["numerics.order", "time domain"]),
    ('data.files=["absent*.h5"]', ["data.files", "absent*.h5 does not exist"]),
    ('data.files=["vp.npy"]', ["data.files", "vp.npy is not SEG-Y"]),
    ("inversion.stages[2].iterations=3", ["no item 2"]),
    ("inversion.bounds.vp=[1.4, 5]", ["bounds.vp", "starting model spans"]),
    ("inversion.bounds.vp=[5000, 1400]", ["lower bound must come first"]),
    ("inversion.fixed_above=1000", ["holds the whole model"]),
    ("numerics.memory=lots", ["numerics.memory", "8GB"]),
    ("report.logs.x=[5000]", ["report.logs.x", "outside the model"]),
    ("report.shot=7", ["report.shot = 7", "0 to 6"]),
    ("grid.spacing", ["dotted.key=value"]),
    ("grid.spacing.x=1", ["not a table"]),
    ("physics.equation=elastic", ["model.true.vs", "elastic waves need it"]),
    ("model.true.vs=1000", ["model.true.vs", "acoustic waves have none"]),
]


def refusal(path, *settings):
    with pytest.raises(fwi_cli.InputError) as caught:
        fwi_cli.load(path, settings)
    assert str(caught.value).startswith(str(path))
    return str(caught.value)


@pytest.mark.parametrize(("setting", "phrases"), BAD_SETTINGS, ids=[setting for setting, _ in BAD_SETTINGS])
def test_a_bad_setting_is_named(small, setting, phrases):
    message = refusal(small, setting)
    assert all(phrase in message for phrase in phrases), message


@pytest.mark.parametrize(
    ("setting", "phrases", "remedy"),
    [
        (
            "survey.wavelet.frequency=40",
            ["survey.wavelet", "cannot hold", r"below ([\d.]+) Hz"],
            "survey.wavelet.frequency",
        ),
        ("survey.interval=0.02", ["survey.interval = 0.02", "aliases", r"Use ([\d.]+) s"], "survey.interval"),
        ("survey.duration=1e7", ["survey.duration", "memory", r"duration of ([\d.]+) s would fit"], "survey.duration"),
        ("survey.duration=0.001", ["ends before the wavelet"], None),
        ("numerics.order=5", ["numerics.order = 5", "2, 4, 6, 8, 10 or 12"], None),
        ("inversion.stages[0].lowpass=0.1", ["stages.0.", "must be from"], None),
        ("inversion.stages[0]={frequencies=[5]}", ["takes lowpass"], None),
        ("survey.frequencies=[5]", ["survey.frequencies", "time-domain records"], None),
        ('survey.wavelet={file="small.toml"}', ["survey.wavelet", "fewer than two rows"], None),
    ],
)
@pytest.mark.filterwarnings("ignore::fwi_cli.ExperimentWarning")
def test_a_bad_time_domain_setting_is_refused_with_a_value_that_works(small, setting, phrases, remedy):
    def check(last):
        plan_of(small, *IN_TIME, "numerics.memory=1GB", last).require_memory(inverting=True)

    with pytest.raises(fwi_cli.InputError) as caught:
        check(setting)
    found = [re.search(phrase, str(caught.value)) for phrase in phrases]
    assert all(found), caught.value
    if remedy:
        check(f"{remedy}={found[-1][1]}")


def with_nan(file):
    vp = block_model()
    vp[3, 7] = np.nan
    np.save(file, vp)


def huge_header(file):
    np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})


def cut_off(file):
    np.save(file, block_model())
    file.truncate(3000)


@pytest.mark.parametrize(
    ("write", "phrase"),
    [
        (lambda file: np.save(file, block_model() / 1000), 'add units = "km/s"'),
        (with_nan, "nan, at x = 70 m, z = 30 m"),
        (lambda file: np.save(file, np.array([{}], object)), "pickled"),
        (lambda file: np.savez(file, vp=np.array([{}], object)), "pickled"),
        (lambda file: pickle.dump(block_model(), file), "pickled"),
        (lambda file: np.save(file, block_model() + 0j), "complex128"),
        (lambda file: np.save(file, block_model()[0]), "must be [z, x]"),
        (lambda file: np.savez(file, a=block_model(), b=block_model()), "['a', 'b']"),
        (lambda file: None, "is empty"),
        (huge_header, "memory"),
        (cut_off, "cut off"),
    ],
)
def test_a_bad_model_file_is_named(small, write, phrase):
    with (small.parent / "vp.npy").open("wb") as file:
        write(file)
    message = refusal(small)
    assert phrase in message
    assert "model.true.vp" in message


def test_broken_toml_gives_its_line(small):
    small.write_text(SMALL.replace("spacing = 10.0", "spacing = 10,0"))
    assert "line 4" in refusal(small)


def test_a_code_page_is_not_guessed(small):
    small.write_bytes(SMALL.replace("A block", "Côte").encode("cp1252"))
    assert "line 1" in refusal(small)


def test_a_source_on_the_free_surface_gets_a_warning_and_no_inversion(small):
    with pytest.warns(fwi_cli.ExperimentWarning, match="free surface"):
        experiment = fwi_cli.load(small, ["physics.top=free", "survey.sources.z=0"])
    with pytest.raises(fwi_cli.InputError, match="data are zero"):
        fwi_cli.objective(experiment)


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["invert", "absent.toml"], "absent.toml does not exist"),
        (["invert", "small.toml", *sets("grid.spacing=-1")], "small.toml: grid.spacing = -1"),
        (["invert", "small.toml", *sets("numerics.memory=100MB")], "The budget is 100 MB"),
        (["invert", "small.toml", *sets("model.initial={}")], "no starting model"),
        (["invert", "small.toml", *sets("model={initial={vp=2000}}", "grid.shape=[45, 80]")], "no true model"),
        (["invert", "small.toml", "--workers", "0"], "--workers 0"),
        (["invert", "small.toml", "--scheduler", "127.0.0.1"], "--scheduler"),
        (["invert", "small.toml", "--out", "vp.npy/x"], "cannot write to vp.npy/x"),
        (["logs", "small.toml"], "Run `fwi invert` first"),
        (["logs", "small.toml", "--tolerance", "1"], "goes with --check"),
        (["spectrum", "small.toml", "--frequency", "900"], "cannot hold 900 Hz"),
        (["spectrum", "small.toml", "--trace", "900"], "0 to 244"),
        (["forward", "small.toml", "--animation"], "--animation"),
        (["init", "marmousi_frq"], "Did you mean marmousi_freq?"),
    ],
)
def test_the_program_exits_2_with_one_message_and_writes_nothing(small, arguments, phrase):
    done = fwi(*arguments, cwd=small.parent, status=2)
    assert phrase in done.stderr
    assert done.stderr.count("error:") == 1
    assert not (small.parent / "runs").exists()
