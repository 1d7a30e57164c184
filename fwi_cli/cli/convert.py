"""fwi convert"""

import math
import re
from pathlib import Path
from typing import Annotated, get_args

import typer

from fwi_cli.cli.options import option
from fwi_cli.errors import InputError


def convert(
    source: Annotated[Path, typer.Argument(metavar="IN", help="Traces or a model, in any format that fwi reads.")],
    target: Annotated[Path, typer.Argument(metavar="OUT", help="Ends in .h5, .sgy, .segy, .su, .npy, .bin or .raw.")],
    sample_format: Annotated[str | None, option("NAME", "Overrule a SEG-Y header: ibm, float32, int16, ...")] = None,
    interval: Annotated[float | None, option("SECONDS", "Overrule the traces' sample interval.")] = None,
    parameter: Annotated[str | None, option("NAME", "What a model is: vp (the default), vs, rho or q.")] = None,
    key: Annotated[str | None, option("NAME", "Which of a file's arrays, such as initial/vp.")] = None,
    units: Annotated[str | None, option("UNITS", "A model's, such as km/s. It is written in SI units.")] = None,
    axes: Annotated[str | None, option("ORDER", "A model file's, slowest first: zx, xz, zyx, yxz, ....")] = None,
    shape: Annotated[str | None, option("NZ,NX", "A raw model's.")] = None,
    dtype: Annotated[str | None, option("TYPE", "A raw model's: float32 (the default), float64, ...")] = None,
    byte_order: Annotated[str | None, option("ORDER", "A raw model's: little (the default) or big.")] = None,
    spacing: Annotated[float | None, option("METRES", "A model's, for .h5, SEG-Y and SU.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace OUT if it exists.")] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print only warnings and errors.")] = False,
) -> None:
    """Convert traces or a model to the format of OUT's ending."""
    from fwi_cli.commands import convert
    from fwi_cli.config import data, earth
    from fwi_cli.io.model_formats import Layout

    choices = {"sample-format": (sample_format, data.SampleFormat), "axes": (axes, earth.Axes)}
    choices |= {"dtype": (dtype, earth.RawType), "byte-order": (byte_order, earth.ByteOrder)}
    for name, (given, allowed) in choices.items():
        if given is not None and given not in get_args(allowed):
            raise InputError(f"--{name} {given}: choose one of {', '.join(get_args(allowed))}")
    for name, number in (("interval", interval), ("spacing", spacing)):
        if number is not None and not 0 < number < math.inf:
            raise InputError(f"--{name} {number:g}: it must be above zero")
    if shape is not None and not re.fullmatch(r"[1-9]\d{0,9}([,x] ?[1-9]\d{0,9}){1,2}", shape):
        raise InputError(f"--shape {shape}: write it as NZ,NX or NZ,NY,NX")
    layout = Layout(key, axes, tuple(map(int, re.findall(r"\d+", shape or ""))), dtype, byte_order)
    options = convert.Options(sample_format, interval, parameter, units, spacing, layout)
    account = convert.convert(source, target, options, overwrite)
    if not quiet:
        print(account)
