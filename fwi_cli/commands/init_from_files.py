"""The steps of `fwi init --from`: a commented experiment for some field files."""

import glob
import os
from pathlib import Path

from fwi_cli.commands import inspect
from fwi_cli.config import parser
from fwi_cli.errors import InputError
from fwi_cli.experiment import blows
from fwi_cli.experiment.first_look import first_look
from fwi_cli.experiment.inputs import Described, reading
from fwi_cli.experiment.traces import natural_order
from fwi_cli.io.atomic import replacing
from fwi_cli.io.sources import Files
from fwi_cli.starts.field_defaults import completed


def _patterns(names: list[str], folder: Path) -> list[str]:
    """From the experiment's `folder`. One pattern stands for the files, if it matches just those."""
    found = [each for name in names for each in ([name] if Path(name).exists() else glob.glob(name)) or [name]]
    paths = [str(each) for name in found for each in (Path(name).iterdir() if Path(name).is_dir() else [name])]
    paths = sorted({os.path.abspath(each) for each in paths}, key=natural_order)
    pattern = os.path.join(glob.escape(os.path.dirname(paths[0])), "*" + Path(paths[0]).suffix) if paths else ""
    if not paths:
        raise InputError(f"--from: {names[0]} holds no file")
    chosen = [pattern] if len(paths) > 1 and set(glob.glob(pattern)) == set(paths) else paths
    return [Path(os.path.relpath(each, folder.resolve())).as_posix() for each in chosen]


def _lines(document: dict, prefix: str = "") -> list[str]:
    return [f"{prefix}{key} = {parser.shown(value)}" for key, value in parser.flattened(document).items()]


def write(names: list[str], path: Path) -> None:
    if path.exists():
        raise InputError(f"{path} exists\n  Give another name, as in: fwi init NAME --from FILES")
    path.parent.mkdir(parents=True, exist_ok=True)
    document: dict = {"title": path.stem, "data": {"files": _patterns(names, path.parent)}}

    def described() -> Described:
        return Described(path, parser.checked(parser.merged(document, {})), Files(path.parent, {}))

    with reading(path, described().config):
        look = first_look(described())
        if blows.groups_of(look.records.geometry).max() + 1 < look.records.geometry.shots:
            document["processing"] = {"stack": True}
            look = first_look(described())
        found, geometry = inspect.examined(look)[3], look.records.geometry
        document |= {key: value for key, value in look.assumed.items() if key == "survey"}
        if set(geometry.component_names.tolist()) == {"p"}:
            method = "Hydrophones: the start comes from the reflections, and acoustic waves are inverted."
            more = {
                "model": {"initial": {"vp": {"kind": "velocity_analysis"}}},
                "processing": {"estimate_source": True},
            }
            chosen = completed(described().completed(more)).chosen
        else:
            try:
                method, more = "The start comes from the surface waves, which are then inverted.", {}
                chosen = completed(described()).chosen
                more = {
                    "model": {"initial": {"vs": chosen["model"]["initial"].pop("vs")}},
                    "physics": {"equation": chosen["physics"].pop("equation")},
                }
            except InputError:
                method, more = (
                    "No surface wave stands out, so the first arrivals are inverted.",
                    {"physics": {"equation": "acoustic"}},
                )
                chosen = completed(described().completed(more)).chosen
    lines = [
        f"# {geometry.shots} shots and {geometry.traces:,} traces, with offsets up to {geometry.offsets.max():.6g} m.",
        f"# Look at them with `fwi inspect {path.name}`, and then run `fwi invert {path.name}`.",
        *_lines(document),
        *["# The headers do not say what was recorded, so check survey.components."] * ("survey" in document),
        "",
        f"# {method}",
        *_lines(more),
        *(["", "# These look suspect. To mend them, take the # from the lines that follow."] if found else []),
        *(f"#   {each.account}" for each in found),
        *(f"# {line}" for line in inspect.mends(found, document)),
        "",
        "# The program chooses the rest from the records, as below. To overrule a choice, take away its # and "
        "change it.",
        "# The grid's spacing, shape and origin go together.",
        *_lines(chosen, "# "),
    ]
    with replacing(path) as file:
        file.write("\n".join([*lines, ""]).encode())
