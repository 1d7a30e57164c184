"""Progress on the terminal: a live bar, or plain lines when the output goes elsewhere."""

import datetime
import os
import sys
import time

from rich.console import Console
from rich.progress import BarColumn, TextColumn
from rich.progress import Progress as Bar

from fwi_cli.commands.output import Progress, Watcher


class PlainWatcher(Watcher):
    def __init__(self) -> None:
        self._first: tuple[float, float] | None = None  # time and share done, at the first report

    def say(self, text: str) -> None:
        try:
            print(text, flush=True)
        except BrokenPipeError:  # as in `fwi invert | head`: the run matters more than its log
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def progress(self, progress: Progress) -> None:
        row, steps, iterations, stages, share_done = progress
        self._first = self._first or (time.monotonic(), share_done)
        elapsed, advanced = time.monotonic() - self._first[0], share_done - self._first[1]
        left = datetime.timedelta(seconds=round(elapsed * (1 - share_done) / advanced)) if advanced > 0 else "?"
        self._show(
            f"stage {row.stage} of 0-{stages - 1}  iteration {steps}/{iterations}  "
            f"misfit {row.misfit:.4e}  time left {left}",
            share_done,
        )

    def _show(self, line: str, share_done: float) -> None:
        self.say(line)


class LiveWatcher(PlainWatcher):
    def __init__(self) -> None:
        super().__init__()
        columns = (BarColumn(bar_width=None), TextColumn("{task.description}", markup=False))
        self._bar = Bar(*columns, console=Console(), transient=True, refresh_per_second=4)
        self._task = self._bar.add_task("", total=1.0)

    def say(self, text: str) -> None:
        self._bar.console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def _show(self, line: str, share_done: float) -> None:
        self._bar.update(self._task, completed=share_done, description=line)
        if share_done < 1:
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
