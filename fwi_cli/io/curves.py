"""Text files of one quantity against another: the ground, a wavelet, and a well's log."""

import io
import logging
import re

import numpy as np

from fwi_cli.errors import InputError, concerning, warn
from fwi_cli.io import units
from fwi_cli.io.seismic.file import library
from fwi_cli.io.sgt import parse_sgt
from fwi_cli.io.sources import Source
from fwi_cli.io.tables import Column, Table, parse_curve
from fwi_cli.io.text import read_text

_ALONG = [
    Column("x", spellings="(horizontal)?(dist(ance)?|pos(ition)?)|offset|chainage|east(ing)?"),
    Column("y", spellings="north(ing)?"),
]
_GROUND = [
    Column("z"),
    Column("depth", spellings="(ground|surface)depth"),
    Column("elevation", spellings="(ground|surface)?(elev(ation)?|alt(itude)?|height)|topo(graphy)?"),
]
_DEPTH = [Column("depth", spellings="z|dept|tvd|md|measureddepth")]
_SPEED = [
    Column("vp", units.VELOCITY, "v|pvel|velp|p?(wave)?vel(ocity)?|speed"),
    Column("slowness", units.VELOCITY, "dt(c|co|p|4p)?|ac|sonic"),
]


def read_ground(source: Source) -> Table:
    """x, perhaps y, and one of z, depth and elevation."""
    with concerning(source):
        text = read_text(source, numbers=True)
        if found := parse_sgt(text, source):
            return Table({"elevation": np.zeros(len(found[0]["x"]))} | found[0], {"sgt"}, "")
        table = parse_curve(text, _ALONG, _GROUND, source)
        if "x" not in table.columns or len(set(table.columns) - {"x", "y"}) != 1:
            raise InputError("it must have two columns: x, and a depth or an elevation")
        if (empty := np.isnan(list(table.columns.values())).any(axis=0)).any():
            if (~empty).sum() < 2:
                raise InputError("it holds fewer than two rows that are all numbers")
            warn(f"{source}: {empty.sum()} row(s) have an empty cell, and are passed over")
        return table._replace(columns={name: values[~empty] for name, values in table.columns.items()})


def read_wavelet(source: Source) -> np.ndarray:
    """[row, (amplitude) or (time, amplitude)]."""
    time, amplitude = Column("time", units.TIME, "t|times"), Column("amplitude", units.ANY, "a|amp|w|wavelet|value")
    with concerning(source):
        columns = parse_curve(read_text(source, numbers=True), [time], [amplitude], source).columns
        return np.column_stack(list(columns.values()))


def _las(text: str, source: Source) -> str:
    """Its depth and its velocity or slowness, as a table's text."""
    logging.getLogger("lasio").setLevel(logging.ERROR)
    lasio = library("lasio")
    try:
        file = lasio.read(io.StringIO(text))
        curves = {curve.mnemonic.partition(":")[0]: curve for curve in reversed(file.curves)}
        depth = curves.get("TVD", file.curves[0])
        speed = next((curves[name] for kind in _SPEED for name in reversed(curves) if kind.is_called(name)), None)
        rows = [] if speed is None else np.array([depth.data, speed.data], float).T.tolist()
        said = {item.mnemonic: item.value for item in (*file.well, *file.params)}
    except Exception as error:  # lasio has many kinds
        raise InputError(f"it is LAS, and is damaged ({str(error).strip().splitlines()[-1:]})") from None
    if speed is None:
        raise InputError(f"it has no curve of P velocity or slowness\n  It has {', '.join(curves)}; name one VP or DT.")
    if not _DEPTH[0].is_called(depth.mnemonic):
        raise InputError(f"its first curve is {depth.mnemonic}, not a depth")
    heights = {
        name: said[name]
        for name in ("EKB", "EDF", "EREF", "EGL", "APD")
        if isinstance(said.get(name), int | float | np.number)
    }
    if heights.get("APD") or len({value for name, value in heights.items() if name != "APD"}) > 1:
        listed = ", ".join(f"{name} = {value:g}" for name, value in heights.items())
        warn(f"{source} gives {listed}, which is not used: its depths are taken as below the ground")
    unit = depth.unit or next((item.unit for item in file.well if item.mnemonic == "STRT"), "")
    header = f"depth ({unit});{speed.mnemonic.partition(':')[0]} ({speed.unit})".replace(" ()", "")
    return "\n".join([header, *(f"{z!r};{value!r}" for z, value in rows)])


def read_log(source: Source) -> Table:
    """depth and vp, with NaN where there is no value."""
    with concerning(source):
        text = read_text(source, numbers=True)
        if re.search(r"(?im)^\s*~A", text):
            text = _las(text, source)
        table = parse_curve(text, _DEPTH, _SPEED, source)
        if set(table.columns) != {"depth", "vp"}:
            raise InputError("it must have two columns: depth below the ground, and vp")
        table.columns["vp"][table.columns["vp"] <= 0] = np.nan  # a logging tool's "no value", such as −999.25
        return table
