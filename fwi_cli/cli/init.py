"""fwi init"""

from pathlib import Path
from typing import Annotated

import typer

from fwi_cli.errors import InputError


def _names(incomplete: str) -> list[str]:
    from fwi_cli.commands import init

    return [name for name in init.titles() if name.startswith(incomplete)]


def _for_files(files: list[str], words: list[str], quiet: bool) -> None:
    """The shell puts a pattern's other files among the `words`. The rest are the name and the folder."""
    from fwi_cli.commands import init_from_files

    name, folder, *rest = [*(word for word in words if word != "." and not Path(word).is_file()), "", ""]
    if missing := [word for word in rest if word] or [name] * (Path(name).suffix not in ("", ".toml")):
        raise InputError(f"--from: {missing[0]} does not exist")
    path = Path(folder) / f"{name.removesuffix('.toml') or 'line'}.toml"
    init_from_files.write([*files, *(word for word in words if Path(word).is_file())], path)
    if not quiet:
        print(f"Wrote {path}\nNext: fwi inspect {path}, and then fwi invert {path}")


def init(
    name: Annotated[
        str | None, typer.Argument(help="The experiment to copy. Without it, they are listed.", autocompletion=_names)
    ] = None,
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to put it.")] = Path(),
    more: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")] = None,
    files: Annotated[
        list[str] | None, typer.Option("--from", metavar="FILES…", help="Write an experiment for these field files.")
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="Do not name the files that were written.")] = False,
) -> None:
    """List the shipped experiments, copy one with its data, or write one for your own files."""
    if files:
        return _for_files(files, [each for each in (name, str(folder), *(more or ())) if each], quiet)
    if more:
        raise InputError(f"{more[0]}: init takes a name and a folder\n  For field files, write: fwi init --from FILES")
    from fwi_cli.commands import init

    if name is None:
        for each, title in init.titles().items():
            print(f"{each:21} {title}")
        return
    paths = init.copy(name, folder)
    if not quiet:
        steps = init.next_steps(paths)
        print(f"Wrote {', '.join(map(str, paths))}\nNext: {', and then '.join(steps)}")
