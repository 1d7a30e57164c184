"""Progress on the terminal: a live bar, or a line a stage when the output goes elsewhere."""

import datetime
import os
import sys

from rich.console import Console
from rich.progress import BarColumn, TextColumn
from rich.progress import Progress as Bar

from fwi_cli.commands.output import Progress, Watcher

SETTLED = 10  # iterations, after which the time left is worth telling


def _line(progress: Progress) -> str:
    row, left = progress.row, progress.seconds_left
    return (
        f"stage {row.stage} of 0-{progress.stages - 1}  iteration {progress.steps}/{progress.iterations}  "
        f"misfit {row.misfit:.4e}  time left {'?' if left is None else datetime.timedelta(seconds=round(left))}"
        + (f"  ({progress.ending})" if progress.ending else "")
    )


class PlainWatcher(Watcher):
    def __init__(self) -> None:
        self._first: int | None = None  # the iteration of the first report; -1 once the time left has been told

    def say(self, text: str) -> None:
        try:
            print(text, flush=True)
        except BrokenPipeError:  # as in `fwi invert | head`: the run matters more than its log
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def progress(self, progress: Progress) -> None:
        first = self._first = progress.row.iteration if self._first is None else self._first
        if progress.ending is not None or (first >= 0 and progress.row.iteration >= first + SETTLED):
            self._first = -1
            self.say(_line(progress))


class LiveWatcher(Watcher):
    def __init__(self) -> None:
        columns = (BarColumn(bar_width=None), TextColumn("{task.description}", markup=False))
        self._bar = Bar(*columns, console=Console(), transient=True, refresh_per_second=4)
        self._task = self._bar.add_task("", total=1.0)

    def say(self, text: str) -> None:
        self._bar.console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def progress(self, progress: Progress) -> None:
        if progress.ending:
            self.say(f"Stage {progress.row.stage} ends after {progress.steps} iterations: {progress.ending}")
        self._bar.update(self._task, completed=progress.share_done, description=_line(progress))
        if progress.share_done < 1:
            self._bar.start()
        else:
            self.close()

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()


def watcher_for(quiet: bool) -> Watcher:
    if quiet:
        return Watcher()
    return LiveWatcher() if sys.stdout.isatty() else PlainWatcher()
