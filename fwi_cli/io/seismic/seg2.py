"""Reading SEG-2, through ObsPy, which reads whatever a header asks for: so the sizes are checked first."""

import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from fwi_cli.errors import InputError
from fwi_cli.io.seismic.file import FOOT, SeismicFile, library

ORDERS = {b"\x55\x3a": "<", b"\x3a\x55": ">"}
SAMPLE_BYTES = {1: 2, 2: 4, 3: 2.5, 4: 4, 5: 8}
UNITS = {"FEET": FOOT, "INCHES": FOOT / 12, "CENTIMETERS": 0.01}


def _check_sizes(path: Path, order: str) -> None:
    size = path.stat().st_size
    try:
        with path.open("rb") as file:
            count = struct.unpack(order + "6xH24x", file.read(32))[0]
            for number, start in enumerate(struct.unpack(f"{order}{count}I", file.read(4 * count)), 1):
                file.seek(start)
                mark, header, samples, code = struct.unpack(order + "HH4xIB", file.read(13))
                if mark != 0x4422 or code not in SAMPLE_BYTES:
                    raise InputError(f"it is SEG-2, and the header of trace {number} is damaged")
                if start + header + samples * SAMPLE_BYTES[code] > size:
                    raise InputError(
                        f"it is cut off, or its header is wrong: trace {number} claims {samples:,} samples"
                    )
    except struct.error:
        raise InputError("it is SEG-2, and is cut off within its headers") from None
    if not count:
        raise InputError("it has headers, but no traces")


def _traces(path: Path) -> Any:
    reader = library("obspy.io.seg2.seg2").SEG2
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # of delays and of makers' own keys, which are handled here
            return reader().read_file(file)
    except Exception as error:
        raise InputError(f"it is SEG-2, and is damaged ({type(error).__name__}: {error})") from None


def _numbers(traces: Any, key: str, default: float = 0.0) -> Any:
    """[trace, 3]: a key's numbers, filled up with the `default`."""
    try:
        rows = [
            [float(part) for part in str(trace.stats.seg2.get(key, "")).replace(",", ".").split()[:3]]
            for trace in traces
        ]
    except ValueError as error:
        raise InputError(f"its {key} is not a number ({error})") from None
    if not np.isfinite(table := np.array([row + [default] * (3 - len(row)) for row in rows])).all():
        raise InputError(f"its {key} is not finite")
    return table


def read(path: Path, _: str | None) -> SeismicFile | None:
    with path.open("rb") as file:
        order = ORDERS.get(file.read(2))
    if order is None:
        return None
    _check_sizes(path, order)
    traces = _traces(path)
    if len({(len(trace.data), trace.stats.delta) for trace in traces}) > 1 or not len(traces[0].data):
        raise InputError("its traces have mixed lengths or intervals, or no samples")
    units = str(traces[0].stats.seg2.get("UNITS", "")).upper()
    headers = {"record": _numbers(traces, "SHOT_SEQUENCE_NUMBER")[:, 0], "delay": _numbers(traces, "DELAY")[:, 0]}
    headers["gain"] = _numbers(traces, "DESCALING_FACTOR", 1.0)[:, 0]
    for station in ("source", "receiver"):
        places = UNITS.get(units, 1.0) * _numbers(traces, f"{station.upper()}_LOCATION")
        headers |= {f"{station}_{name}": values for name, values in zip(("x", "y", "elevation"), places.T, strict=True)}
    notes = [f"positions are taken as {units.lower() if units in UNITS else 'metres'}, not station numbers"]
    if delay := headers["delay"][0]:
        notes.append(f"DELAY = {delay:g} s is taken as the first sample's time; some recorders mean {-delay:g} s")
    interval = float(traces[0].stats.delta)

    def raw(numbers: Any) -> Any:
        again = _traces(path)  # a file is one shot
        return np.array([again[number].data for number in numbers], np.float32).reshape(
            len(numbers), len(again[0].data)
        )

    return SeismicFile(
        path, "SEG-2", len(traces[0].data), interval if 0 < interval < np.inf else None, headers, raw, notes
    )
