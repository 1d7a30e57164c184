"""report.html, in headless Chromium; and titles in other scripts."""

import io
import json
import shutil
import warnings
from pathlib import Path

import hammer_records
import numpy as np
import pytest
import tomli
from helpers import IN_TIME, fwi, sets, write_experiment
from matplotlib import font_manager
from PIL import Image

import fwi_cli
from fwi_cli.report import canvas, fonts, shot_viewer
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Traces

MARKUP = '</title></script><img src=x onerror="console.error(1)"> & {{ 7*7 }}'
FILE = "<img src=x onerror=console.error(2)>.h5"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium")):
        pytest.skip("there is no chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-background-networking"])


@pytest.fixture
def opened(browser):
    """Opens a page. It must ask for nothing but itself, and log nothing."""
    faults, pages = [], []

    def open_page(path, width=1200):
        pages.append(page := browser.new_page(viewport={"width": width, "height": 800}, offline=True))
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("request", lambda at: at.url == path.as_uri() or at.url.startswith("data:") or faults.append(at.url))
        page.goto(path.as_uri())
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []


@pytest.fixture(scope="module", params=[[], IN_TIME], ids=["spectra", "records"])
def report(request, tmp_path_factory):
    """Of data from a file. Its name and the title are markup."""
    path = write_experiment(folder := tmp_path_factory.mktemp("report"))
    fwi("forward", path, *sets(*request.param), "--out=made", cwd=folder)
    assert "No inversion yet" in (folder / "made/report.html").read_text("utf-8")
    (folder / "made/data.h5").rename(folder / FILE)
    own = [f"title={json.dumps(MARKUP)}", f"data.files={json.dumps([FILE])}", "inversion.iterations=3"]
    survey = "survey={wavelet={kind='ricker', frequency=18}}" if request.param else "survey={}"
    fwi("invert", path, *sets(*request.param, *own, survey), "--out=run", cwd=folder)
    return Path(shutil.copy(folder / "run/report.html", tmp_path_factory.mktemp("sent")))


@pytest.mark.parametrize("width", [1200, 360])
def test_the_page_begins_with_the_verdict_fits_its_window_and_keeps_text_as_text(opened, report, width):
    page = opened(report, width)
    order = page.eval_on_selector_all("section", "all => all.map(each => each.id)")
    wanted = ["verdict", "model", "iterates", "shots", "tables", "experiment"]
    assert order[0] == "verdict"
    assert [each for each in order if each in wanted] == wanted
    assert page.inner_text("h1").startswith(MARKUP)
    assert FILE in page.inner_text("#shots output") or "real part" in page.inner_text("#shots")  # spectra name none
    assert tomli.loads(page.text_content("#experiment pre"))["data"]["files"] == [FILE]
    assert page.eval_on_selector_all("img", "all => all.every(each => each.naturalWidth > 20)")
    page.eval_on_selector_all("details", "all => all.forEach(each => each.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.parametrize(
    ("section", "picture", "first"), [("iterates", "img", "The start"), ("shots", "canvas", "Shot 0")]
)
def test_each_slider_changes_its_picture(opened, report, section, picture, first):
    page, seen = opened(report), set()
    count = int(page.get_attribute(f"#{section} input", "max")) + 1
    for value in reversed(range(count)):
        page.fill(f"#{section} input", str(value))
        seen.add(page.eval_on_selector(f"#{section} {picture}", "each => each.src ?? each.toDataURL()"))
    assert len(seen) == count == {"iterates": 3, "shots": 7}[section]
    assert page.inner_text(f"#{section} output").startswith(first)


def test_a_bad_verdict_and_its_warnings_outlive_later_commands(opened, small):
    settings = sets("model.initial.vp=1500", "inversion.stages=[{frequencies=[20, 25], iterations=2}]")
    assert "cycle-skipped" in fwi("invert", small, *settings, cwd=small.parent).stderr
    for command in ("invert", "logs"):
        (page := small.parent / "runs/small/report.html").unlink()
        assert "cycle-skipped" not in fwi(command, small, *settings, cwd=small.parent).stderr
    shown = opened(page)
    assert shown.inner_text("#verdict h2").startswith("Do not trust")
    assert "cycle-skipped" in shown.inner_text("#warnings")


@pytest.mark.parametrize("command", ["inspect", "check"])
def test_commands_on_field_files_write_a_page(opened, tmp_path, command):
    fwi(command, hammer_records.write(tmp_path), cwd=tmp_path)
    figures = list((tmp_path / "runs/line/figures").iterdir())
    assert opened(tmp_path / "runs/line/report.html").locator("img").count() == len(figures) > 0


def test_a_large_survey_keeps_the_page_small_and_says_what_it_left_out():
    shots, receivers, times = 1500, 200, 0.004 * np.arange(500)
    places = np.column_stack([np.zeros(receivers), np.arange(receivers)])
    whole = Geometry(np.zeros((shots, 2)), np.tile(places, (shots, 1)), np.repeat(np.arange(shots), receivers))
    viewer, one = shot_viewer.ShotViewer(whole), Traces(whole.single_shot(0), times, np.ones((receivers, 500)))
    for shot in range(shots):
        viewer.add(shot, "", False, one, one.values)
    assert len(packed := viewer.as_json("")) < 18e6
    assert (json.loads(packed)["every"], len(json.loads(packed)["gathers"])) == (3, 500)


def drawn(title):
    fonts._fallbacks.cache_clear()
    figure, _ = canvas.panels(1, 1, 1.0)
    canvas.entitle(figure, title)
    fonts.register(figure)
    with warnings.catch_warnings(action="error"):  # as of a glyph that is missing
        figure.savefig(file := io.BytesIO())
    return np.array(Image.open(file))


def test_a_title_in_another_script_is_drawn_with_the_machines_fonts():
    if not any(word in path for path in font_manager.findSystemFonts() for word in ("wqy", "CJK")):
        pytest.skip("this machine has no Chinese font")
    assert not np.array_equal(drawn("地震"), drawn("震地"))


@pytest.mark.parametrize(
    ("title", "font"), [("地震 1", "Noto Sans CJK"), ("भूकंप", "Noto Sans Devanagari"), ("ดิน", "Noto Sans Thai")]
)
def test_a_missing_font_is_named(monkeypatch, title, font):
    monkeypatch.setattr(font_manager, "findSystemFonts", list)
    fonts._fallbacks.cache_clear()
    with pytest.warns(fwi_cli.ExperimentWarning) as caught:
        canvas.entitle(canvas.panels(1, 1, 1.0)[0], title)
    assert f"install {font}." in str(caught[0].message)
    with warnings.catch_warnings(action="error"):
        canvas.entitle(canvas.panels(1, 1, 1.0)[0], "Côte, Σεισμός, Сейсмика")
