"""The manual is true: its tables come from the schema, its examples run, and its links lead somewhere."""

import re
import runpy
import shutil
import subprocess
import sys

import hammer_records
import numpy as np
import pytest
import tomli
import tomli_w
from helpers import ROOT, fwi

import fwi_cli
from fwi_cli.config import parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ACOUSTIC = """
grid = { spacing = 10.0, shape = [200, 722] }
model.true.vp = { file = "start.npy" }
model.initial.vp = { kind = "smoothed", sigma = 100.0 }
survey.sources = { x = { start = 50.0, stop = 4000.0, count = 16 }, depth = 20.0 }
survey.receivers = { x = { start = 0.0, stop = 7200.0, step = 200.0 }, depth = 20.0 }
"""
ELASTIC = ACOUSTIC + 'physics.equation = "elastic"\nmodel.true.vs = 900.0\nmodel.initial.vs = 900.0\n'
MARINE = """
grid = { spacing = 25.0, shape = [49, 241] }
model.initial.vp = 1500.0
data.files = ["shots/*.sgy"]
processing.estimate_source = true
"""
VOLUME = """
model.initial.vp = 2500.0
survey = { sources = { x = 9.0, y = 9.0, z = 9.0 }, receivers = { x = 900.0, y = 9.0, z = 9.0 } }
"""
# What a block that is not a whole file is added to: the first of these whose words are in it.
BASES = {
    r'"shots/\*.dat"|^\[grid\]\nspacing = 10|^grid = |velocity_analysis': "",
    r"^map = ": VOLUME,
    r"^data\.": MARINE,
    r'equation = "sh"': ACOUSTIC.replace("model.true.vp", "#").replace("model.initial.vp", "#"),
    r'"elastic"|\bqs =|components': ELASTIC,
    r"": ACOUSTIC,
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def added(base, block):
    """A block's models, stations and stages replace the base's. Its tables add to them."""

    def merged(one, other, depth):
        both = {
            key: merged(one[key], other[key], depth - 1)
            for key in other
            if key in one and isinstance(one[key], dict) and depth
        }
        return one | other | both

    return base | {
        key: merged(base.get(key, {}), each, key == "model") if isinstance(each, dict) else each
        for key, each in block.items()
    }


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the files that the examples name."""
    folder = tmp_path_factory.mktemp("manual")
    hammer_records.write(folder)
    vp = np.linspace(1500.0, 4000.0, 225)[:200, None].repeat(722, axis=1)
    vp = np.vstack([vp[:1].repeat(25, axis=0), vp[:-25] + 200])
    np.save(folder / "start.npy", vp)
    np.save(folder / "vp.npy", vp / 1000)
    np.savez(folder / "models.npz", vp=vp / 1000, other=vp)
    (folder / "ground.txt").write_text("0 0\n3000 40\n7210 10\n")
    coarse = ["grid.spacing=25", "grid.shape=[49, 241]", "survey.wavelet.frequency=7", "survey.duration=2"]
    coarse += ["survey.sources.x.step=200", "survey.receivers.offset.step=50"]
    options = [part for each in coarse for part in ("--set", each)]
    fwi("forward", ROOT / "configs/marine_line_data.toml", *options, "--out=made", cwd=folder)
    fwi("convert", "made/data.h5", "marine.sgy", cwd=folder)
    shutil.copy(folder / "marine.sgy", folder / "shots")
    return folder


@pytest.mark.filterwarnings("ignore::fwi_cli.ExperimentWarning")
@pytest.mark.xdist_group("manual")
@pytest.mark.parametrize(
    "block",
    [pytest.param(each, id=f"{page.stem} {n}") for page in PAGES for n, each in enumerate(blocks(page, "toml"))],
)
def test_each_toml_block_makes_an_experiment_that_loads(folder, block):
    base = next(text for words, text in BASES.items() if re.search(words, block, re.MULTILINE))
    document = added(tomli.loads(base), tomli.loads(block))
    if isinstance(start := document.get("model", {}).get("initial", {}).get("vp"), dict):
        start |= {"search": {"trials": 12}, "velocity_analysis": {"rounds": 0}}.get(start.get("kind"), {})  # for speed
    (folder / "block.toml").write_text(tomli_w.dumps(document), "utf-8")
    given = parser.flattened(fwi_cli.load(folder / "block.toml").config.model_dump())
    assert set(parser.flattened(tomli.loads(block))) <= set(given)


def test_the_python_blocks_run_as_one_script(tmp_path):
    script = "\n".join(each for page in PAGES for each in blocks(page, "python"))
    script += "\nassert np.std(result.final['vp'] - true) < 0.8 * np.std(true)"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert (tmp_path / "block.png").exists()


def test_the_reference_is_what_the_schema_gives():
    reference = runpy.run_path(ROOT / "docs/make_reference.py")["reference"]
    page = (ROOT / "docs/configuration.md").read_text("utf-8")
    assert reference(page) == page, "run `make docs`"
    with pytest.raises(KeyError, match="lacks this key of Body"):
        reference(page.replace("<!-- keys of Uniform shared with Gradient -->", ""))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    targets = [(page.parent / file if file else page, anchor) for file, anchor in links]
    assert [(to, at) for to, at in targets if not to.exists() or (at and at not in anchors(to))] == []
