"""Reading SEG-2 (Pullan, 1990). A key of the file's own block holds for every trace that does not have it."""

import re
import struct
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.reading import Reading
from fwi_cli.errors import InputError
from fwi_cli.io.seismic import codes
from fwi_cli.io.seismic.file import STATIONS, Headers, SeismicFile
from fwi_cli.io.units import LENGTH, size_of

ORDERS = {b"\x55\x3a": "<", b"\x3a\x55": ">"}
FORMATS = {1: ("i2", 2), 2: ("i4", 4), 3: ("i2", 2.5), 4: ("f4", 4), 5: ("f8", 8)}  # with the bytes of a sample
TYPES = {"": 1, "SEISMIC_DATA": 1, "SEISMIC": 1, "DEAD": codes.DEAD, "UPHOLE": 5, "TEST_DATA": 7}
AXES = {"z": r"^[-+]?[ZV]$|VERT|^UD$", "y": r"^[-+]?Y$|^SH|CROSS|TRANS|^T$", "x": r"^[-+]?X$|^SV|IN_?LINE|LONG|^L$"}

Keys = dict[str, str]


class _Trace(NamedTuple):
    start: int  # of its samples, in bytes
    samples: int
    format: int
    keys: Keys


def _strings(block: bytes, order: str, end: bytes) -> Keys:
    keys, at = {}, 0
    while at + 2 <= len(block) and (length := struct.unpack_from(order + "H", block, at)[0]) > 2:
        text = block[at + 2 : at + length].split(end)[0].split(b"\0")[0].decode("latin-1")
        key, value = (*text.split(None, 1), "", "")[:2]
        keys[key.upper()], at = value.strip().upper(), at + length
    return keys


def _traces(content: bytes, order: str) -> list[_Trace]:
    try:
        room, count, ending, end = struct.unpack_from(order + "4xHHB2s", content)
        starts, end, traces = struct.unpack_from(f"{order}{count}I", content, 32), end[: max(ending, 1)], []
        shared = _strings(content[32 + room : min(starts, default=0)], order, end)
        for number, start in enumerate(starts, 1):
            mark, header, samples, kind = struct.unpack_from(order + "HH4xIB", content, start)
            if mark != 0x4422 or kind not in FORMATS or (kind == 3 and samples % 4):
                raise InputError(f"it is SEG-2, and the header of trace {number} is damaged")
            if start + header + samples * FORMATS[kind][1] > len(content):
                raise InputError(f"it is cut off, or its header is wrong: trace {number} claims {samples:,} samples")
            traces.append(
                _Trace(
                    start + header, samples, kind, shared | _strings(content[start + 32 : start + header], order, end)
                )
            )
    except struct.error:
        raise InputError("it is SEG-2, and is cut off within its headers") from None
    if not any(trace.samples for trace in traces):
        raise InputError("it has headers, but no traces")
    return traces


def _decoded(content: bytes, trace: _Trace, order: str) -> NDArray[Any]:
    kind = order + FORMATS[trace.format][0]
    if trace.format != 3:
        return np.frombuffer(content, kind, trace.samples, trace.start)
    # Four exponents in one word, and then four mantissas in one's complement.
    words = np.frombuffer(content, kind, trace.samples // 4 * 5, trace.start).reshape(-1, 5).astype(np.int64)
    return ((words[:, 1:] + (words[:, 1:] < 0)) * 2.0 ** (words[:, :1] >> np.arange(0, 16, 4) & 15)).ravel()


def _numbers(keys: list[Keys], key: str, default: float = 0.0) -> NDArray[np.float64]:
    """[trace, 3]: a key's numbers, filled up with the `default`."""
    rows = []
    for each in keys:
        text = each.get(key, "").removesuffix("DB")
        parts = re.split(r"[\s,;]+" if "." in text or ", " in text else r"[\s;]+", text.strip()) if text.strip() else []
        try:
            rows.append([float(part.replace(",", ".")) for part in parts[:3]])
        except ValueError:
            raise InputError(f"its {key} is not a number: {text[:40]!r}") from None
        if not np.isfinite(rows[-1]).all():
            raise InputError(f"its {key} is not finite")
    return np.array([row + [default] * (3 - len(row)) for row in rows])


def _code(keys: Keys) -> int:
    if (kind := TYPES.get(keys.get("TRACE_TYPE", ""), codes.OTHER)) != 1:
        return kind
    direction, sensor = keys.get("REGISTRATION_DIRECTION", ""), keys.get("RECEIVER", "")
    if "HYDRO" in sensor or "PRESSURE" in sensor:
        return codes.PRESSURE
    for said in (direction, sensor):
        if axis := next((axis for axis, pattern in AXES.items() if re.search(pattern, said)), None):
            return codes.GEOPHONES[axis]
    return codes.OTHER if direction or re.search("HORIZ|ANTENNA", sensor) else 1


def _gains(keys: list[Keys]) -> NDArray[np.float64]:
    """To one blow's millivolts."""
    descaling, stack = (_numbers(keys, key)[:, 0] for key in ("DESCALING_FACTOR", "STACK"))
    if not descaling.all():  # which would hold the amplifier's gain
        descaling = np.where(descaling, descaling, 10 ** (-_numbers(keys, "FIXED_GAIN")[:, 0].clip(-200, 200) / 20))
    words = {"NORMAL": "1", "POSITIVE": "1", "REVERSE": "-1", "REVERSED": "-1", "NEGATIVE": "-1"}
    polarity = _numbers([{"POLARITY": words.get(said := each.get("POLARITY", ""), said)} for each in keys], "POLARITY")
    turned = [each.get("REGISTRATION_DIRECTION", "").startswith("-") for each in keys]
    return np.where((polarity[:, 0] < 0) != turned, -1, 1) * descaling / np.maximum(stack, 1)


def _caveats(keys: list[Keys], intervals: NDArray[np.float64]) -> list[str]:
    def said(key: str, *plain: str) -> list[str]:
        return [f"{key} is {value}" for value in sorted({each.get(key, "") for each in keys} - {"", *plain})][:1]

    caveats = said("AMPLITUDE_RECOVERY", "NONE") + said(
        "TRACE_SORT", "AS_ACQUIRED", "COMMON_SOURCE", "CDP_GATHER", "COMMON_OFFSET", "COMMON_RECEIVER"
    )
    caveats += ["STATIC_CORRECTIONS have been applied"] * bool(_numbers(keys, "STATIC_CORRECTIONS")[:, 2].any())
    caveats += ["SKEW is over a sample"] * bool((np.abs(_numbers(keys, "SKEW")[:, 0]) > 1.01 * intervals).any())
    if any("ACCEL" in each.get("RECEIVER", "") for each in keys):
        caveats.append("RECEIVER is an accelerometer, and only estimate_source makes up for that")
    return caveats + [f"{key} describes an array" for key in ("RECEIVER_GEOMETRY", "SOURCE_GEOMETRY") if said(key)]


def _positions(keys: list[Keys], unit: float) -> Headers:
    """A location is x; x and y; or those and the height above DATUM."""
    headers, datum = Headers(), unit * _numbers(keys, "DATUM")[:, 0]
    for station in STATIONS:
        x, y, z = unit * _numbers(keys, f"{station.upper()}_LOCATION", np.nan).T
        headers |= {f"{station}_x": np.nan_to_num(x), f"{station}_y": y, f"{station}_elevation": z + datum}
        headers[f"{station}_datum"] = datum
    return headers


def read(path: Path, _: str | None) -> SeismicFile | None:
    with path.open("rb") as file:
        if (order := ORDERS.get(file.read(2))) is None:
            return None
    traces = _traces(path.read_bytes(), order)
    keys, units = [trace.keys for trace in traces], traces[0].keys.get("UNITS", "")
    headers = _positions(keys, size_of(units, LENGTH) or 1.0)
    for name, key in (("record", "SHOT_SEQUENCE_NUMBER"), ("delay", "DELAY"), ("interval", "SAMPLE_INTERVAL")):
        headers[name] = _numbers(keys, key)[:, 0]
    headers |= {"gain": _gains(keys), "samples": np.array([trace.samples for trace in traces], float)}
    headers["code"] = np.array([_code(trace.keys) if trace.samples else codes.DEAD for trace in traces], float)
    headers["motion"] = np.array([bool(re.search("GEOPH|ACCEL", each.get("RECEIVER", ""))) for each in keys], float)
    headers["interval"], caveats = headers["interval"].clip(0), _caveats(keys, headers["interval"])
    notes = [f"positions are taken as {units.lower() if size_of(units, LENGTH) else 'metres'}, not station numbers"]
    caveats += [f"UNITS is {units}, which is taken as metres"] * (
        units not in ("", "NONE") and not size_of(units, LENGTH)
    )
    if delay := headers["delay"][0]:
        notes.append(f"DELAY = {delay:g} s is taken as the first sample's time; some recorders mean {-delay:g} s")
    notes += ["heights are above DATUM"] * bool(headers["source_datum"].any())
    notes += ["each trace is divided by its STACK"] * bool((_numbers(keys, "STACK") > 1).any())
    notes += ["traces of negative POLARITY are turned over"] * bool((headers["gain"] < 0).any())

    own, longest = path.absolute(), max(each.samples for each in traces)

    def reader(numbers: NDArray[np.int64]) -> Reading:
        return Reading(_samples, own, [traces[number] for number in numbers], longest, order, file=own)

    return SeismicFile(path, "SEG-2", headers, reader, notes, caveats)


def _samples(path: Path, traces: list[Any], longest: int, order: str) -> NDArray[Any]:
    content, values = path.read_bytes(), np.zeros((len(traces), longest), np.float32)
    with np.errstate(all="ignore"):
        for row, trace in zip(values, traces, strict=True):
            row[: trace.samples] = _decoded(content, trace, order)
    return values
