"""What a run says as it goes, and the process that assists it."""

import os
import re
import time
from pathlib import Path

import pytest
from helpers import fwi, plan_of, sets

import fwi_cli
from fwi_cli.commands import forecast
from fwi_cli.compute.assistant import Assistant
from fwi_cli.compute.workers import Workers
from fwi_cli.inversion.loop import Row, State
from fwi_cli.planning import cost


def test_off_a_terminal_there_is_a_line_a_stage_and_an_early_one_with_the_time_left(small):
    printed = fwi("invert", small, *sets("inversion.iterations=14", "inversion.tolerance=0"), cwd=small.parent).stdout
    lines = re.findall(r"stage (\d) of 0-1  iteration (\d+)/14  misfit \S+  time left \d:\d\d:\d\d", printed)
    assert lines == [("0", "10"), ("0", "14"), ("1", "14")]


@pytest.mark.parametrize("slowness", [0.5, 4.0])
def test_the_time_left_follows_the_machine_and_ignores_a_pause_for_compiling(small, monkeypatch, slowness):
    planned, clock = plan_of(small, "inversion.iterations=30"), [1.0]
    seconds = [slowness * each.on(1) for each in cost.iteration_seconds(planned.plan, planned.experiment.geometry)]
    for name in ("monotonic", "process_time"):
        monkeypatch.setattr(forecast.time, name, lambda: clock[0])
    outlook, rows = forecast.Forecast(planned.experiment.geometry), []
    for iteration in range(11):
        clock[0] += seconds[0] + 30 * (iteration == 4)
        rows.append(Row(iteration, 0, 1.0, iteration, clock[0]))
        left = outlook.after(State({}, 0, rows, underway=True), planned.plan).seconds_left
    assert left == pytest.approx(20 * seconds[0] + 30 * seconds[1], rel=0.1)


def sign(path):
    Path(path).write_text(str(os.getpid()))


def wait_for(path):
    deadline = time.monotonic() + 60
    while not path.exists() and time.monotonic() < deadline:
        time.sleep(0.01)


@pytest.mark.parametrize("count", [1, 2])
def test_chores_go_to_another_process_only_if_there_is_a_thread_to_spare(tmp_path, count):
    with Assistant(Workers(count)) as assistant:
        assistant.give(sign, tmp_path / "first")
        wait_for(tmp_path / "first")
        for name in "abcdef":
            assistant.give(sign, tmp_path / name)
        assistant.give(lambda: sign(tmp_path / "not to be pickled"))
    assert (int((tmp_path / "first").read_text()) == os.getpid()) == (count == 1)
    assert len(list(tmp_path.iterdir())) == 8


def test_a_chore_that_fails_there_raises_its_error_here(tmp_path):
    def work():
        with Assistant(Workers(2)) as assistant:
            assistant.give(sign, tmp_path / "first")
            assistant.give(sign, tmp_path / "no such folder/file")
            wait_for(tmp_path / "first")

    with pytest.raises(FileNotFoundError, match="no such folder"):
        work()


def test_the_assistant_draws_the_same_figures(small, monkeypatch):
    monkeypatch.setattr("fwi_cli.commands.invert.WORTH_ASSISTING", 0)
    folders = [fwi_cli.invert(fwi_cli.load(small), small.parent / str(n), workers=n).folder for n in (1, 2)]
    alone, assisted = ({path.name: path.read_bytes() for path in (each / "figures").iterdir()} for each in folders)
    assert len(alone) > 5
    assert [name for name in alone if alone[name] != assisted[name]] == []
