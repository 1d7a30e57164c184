"""fwi compare"""

from pathlib import Path
from typing import Annotated

import typer


def compare(folders: Annotated[list[Path], typer.Argument(metavar="DIR DIR...", help="The runs' folders.")]) -> None:
    """Print the errors and costs of two or more inversions side by side."""
    from fwi_cli.commands import compare

    print(compare.compare(folders))
