"""Kill `fwi invert` at random moments, and check its folder each time. Run as: killing.py KILLS ARGUMENTS...

It forks, so that a run starts in milliseconds, and the kills fall on its work and not on its imports.
"""

import os
import shutil
import signal
import sys
import time
from pathlib import Path

import h5py
import numpy as np

import fwi_cli
from fwi_cli.cli.app import main
from fwi_cli.cli.progress import PlainWatcher
from fwi_cli.io.results import read_inversion
from fwi_cli.report import canvas

if __name__ == "__main__":
    kills, folder, rng = int(sys.argv.pop(1)), Path("runs/small"), np.random.default_rng(0)
    canvas.save = lambda *_: None  # most kills would fall on the figures
    PlainWatcher.progress = lambda self, _: self.say("time left")  # after each iteration
    fwi_cli.invert(fwi_cli.load("small.toml"), "warm", workers=1)
    stored = gained = 0
    while kills:
        reading, writing = os.pipe()
        if not (child := os.fork()):
            os.dup2(writing, 1)
            main()
        os.close(writing)
        with open(reading) as output:
            lines = [output.readline()]
            while kills % 5 and lines[-1] and "time left" not in lines[-1]:  # one in five is killed while it starts
                lines.append(output.readline())
            time.sleep(rng.uniform(0, 0.08))
            os.kill(child, signal.SIGKILL)
            status, reported = os.waitpid(child, 0)[1], sum("time left" in line for line in [*lines, *output])
        if status == 0:  # it reached its end first
            shutil.rmtree(folder)
            stored = 0
            continue
        assert status == signal.SIGKILL
        for path in folder.glob("*.h5"):
            with h5py.File(path) as file:
                file.visititems(lambda _, item: None if isinstance(item, h5py.Group) or item[()].size else "empty")
        rows = len(read_inversion(folder / "inversion.h5").history) if (folder / "inversion.h5").exists() else 0
        assert rows >= max(stored, stored + reported - 1), "a finished iteration was lost"
        kills, gained, stored = kills - 1, gained + rows - stored, rows
    print(gained)
