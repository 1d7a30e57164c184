"""Rendering figures is a third of a small run's time. So each file of tests renders each kind of figure only once.

Every figure is still built, and its file is written. As a script, this is the real program with that one change.
"""

import os
from pathlib import Path

from PIL import Image

from fwi_cli.cli.app import main
from fwi_cli.report import canvas

ALWAYS = ("test_cli", "test_inspect", "test_progress", "test_report")  # which look into the pictures
render = canvas.save


def save(figure, path):
    tests = Path(os.environ["PYTEST_CURRENT_TEST"].partition("::")[0]).stem
    seen = Path(os.environ["FWI_RENDERED"]) / f"{tests} {path.name} {len(figure.axes)}"
    if tests in ALWAYS or not seen.exists():
        render(figure, path)
        seen.touch()
    else:
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.new("L", (1, 1)).save(path)


if __name__ == "__main__":
    canvas.save = save
    main()
