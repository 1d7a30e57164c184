"""fwi init"""

from pathlib import Path
from typing import Annotated

import typer


def _names(incomplete: str) -> list[str]:
    from fwi_cli.commands import init

    return [name for name in init.titles() if name.startswith(incomplete)]


def init(
    name: Annotated[
        str | None, typer.Argument(help="The experiment to copy. Without it, they are listed.", autocompletion=_names)
    ] = None,
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to put it.")] = Path(),
    quiet: Annotated[bool, typer.Option("--quiet", help="Do not name the files that were written.")] = False,
) -> None:
    """List the shipped experiments, or copy one with its data."""
    from fwi_cli.commands import init

    if name is None:
        for each, title in init.titles().items():
            print(f"{each:21} {title}")
        return
    paths = init.copy(name, folder)
    if not quiet:
        making = [f"fwi forward {path} --out {path.with_suffix('')}" for path in paths[1:] if path.suffix == ".toml"]
        print(f"Wrote {', '.join(map(str, paths))}\nNext: {', and then '.join([*making, f'fwi invert {paths[0]}'])}")
