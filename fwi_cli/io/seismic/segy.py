"""Reading SEG-Y, revisions 0 to 2, and SU.

segyio names the header words. The layout is worked out here, against the file's size, and the samples are decoded here:
segyio misreads unnormalised IBM floats and cannot overrule a format, and ObsPy trusts each trace's sample count.
"""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError, warn
from fwi_cli.io.seismic.file import FOOT, SeismicFile, library

FILE_HEADER, TEXT_HEADER, TRACE_HEADER = 3600, 3200, 240
FORMATS = {
    **{1: "ibm", 2: "int32", 3: "int16", 5: "float32", 6: "float64", 7: "int24", 8: "int8", 9: "int64"},
    **{10: "uint32", 11: "uint16", 12: "uint64", 15: "uint24", 16: "uint8"},
}
COMPONENT_CODES = (12, 13, 14)  # of a trace that records z, y and x
DEAD_CODES = (2, 3)
UNNORMALISED = 0.02  # of IBM floats: more suggest that they are IEEE's
_SHORT_WORDS = (
    *("TraceIdentificationCode", "ElevationScalar", "SourceGroupScalar", "CoordinateUnits", "DelayRecordingTime"),
    *("TRACE_SAMPLE_COUNT", "TRACE_SAMPLE_INTERVAL", "ScalarTraceHeader"),
)
_LONG_WORDS = (
    *("FieldRecord", "SourceX", "SourceY", "GroupX", "GroupY"),
    *("ReceiverGroupElevation", "SourceSurfaceElevation", "SourceDepth"),
)


@dataclass(frozen=True)
class _Layout:
    order: str  # "<" or ">"
    format: str
    start: int  # of the traces, in bytes
    end: int
    header: int  # bytes before each trace's samples
    samples: int

    @property
    def width(self) -> int:
        return 4 if self.format == "ibm" else 3 if self.format.endswith("24") else np.dtype(self.format).itemsize

    @property
    def length(self) -> int:
        return self.header + self.width * self.samples

    @property
    def fits(self) -> bool:
        return self.samples > 0 and self.end > self.start and (self.end - self.start) % self.length == 0


def _bytes(path: Path, start: int, count: int) -> bytes:
    with path.open("rb") as file:
        file.seek(start)
        return file.read(count).ljust(count, b"\0")


def _samples_at(path: Path, start: int, order: str) -> int:
    """What the trace header there says."""
    return struct.unpack(order + "H", _bytes(path, start + 114, 2))[0]


def _text_headers(path: Path, count: int, size: int) -> int:
    """A count of −1 means: up to the one that says so."""
    for found in range(1, min(size // TEXT_HEADER, 10_000) if count < 0 else 0):
        block = _bytes(path, FILE_HEADER + (found - 1) * TEXT_HEADER, TEXT_HEADER)
        if any("endtext))" in block.decode(code).lower().replace(" ", "") for code in ("latin-1", "cp037")):
            return found
    return max(count, 0)


def _segy_layouts(path: Path, head: bytes, size: int, sample_format: str | None) -> list[_Layout]:
    """From the likeliest down. Old files hold rubbish where later revisions count extra headers."""
    layouts = []
    for order in "><" if size >= FILE_HEADER else "":
        samples, code = struct.unpack_from(order + "H2xH", head, 3220)
        if not (code in FORMATS or code == 4 or (sample_format and code == 0)):
            continue
        if code == 4 and not sample_format:
            raise InputError("its samples are fixed-point with gain (format 4), which is obsolete and is not read")
        second = 2 in head[3500:3502]  # little-endian writers disagree on which byte is the revision
        texts, extra, trailers, many = (
            struct.unpack_from(order + kind, head, at)[0]
            for kind, at in (("h", 3504), ("I", 3506), ("i", 3528), ("I", 3268))
        )
        extra = (extra >> 16 if order == ">" and extra > 0xFFFF else extra & 0xFFFF) * second
        trailers = max(trailers, 0) * second
        for start in dict.fromkeys([FILE_HEADER + TEXT_HEADER * _text_headers(path, texts, size), FILE_HEADER]):
            rest = (start, size - TEXT_HEADER * trailers, TRACE_HEADER * (1 + extra))
            counts = dict.fromkeys([many * second or samples, _samples_at(path, start, order)])
            layouts += [_Layout(order, sample_format or FORMATS[code], *rest, count) for count in counts if count]
    return layouts


def _su_layouts(path: Path, size: int) -> list[_Layout]:
    """Those whose second trace, if there is one, agrees with the first."""
    layouts = [_Layout(order, "float32", 0, size, TRACE_HEADER, _samples_at(path, 0, order)) for order in "<>"]
    layouts = [
        each
        for each in layouts
        if each.samples and (size == each.length or _samples_at(path, each.length, each.order) == each.samples)
    ]

    def wildness(layout: _Layout) -> float:
        words = np.frombuffer(_bytes(path, TRACE_HEADER, 4 * layout.samples), layout.order + "u4")
        return float(np.abs(((words[words > 0] >> 23) & 255) - 127.0).sum())

    return sorted(layouts, key=wildness)


def _diagnosis(path: Path, layout: _Layout) -> InputError:
    at, lengths = layout.start, set[int]()
    while at < layout.end and (count := _samples_at(path, at, layout.order)) and at < layout.start + 2**28:
        at, lengths = at + layout.header + layout.width * count, lengths | {count}
    if at == layout.end and len(lengths) > 1:
        return InputError(
            f"its traces have mixed lengths, {min(lengths)} to {max(lengths)} samples\n  Pad them to one length."
        )
    whole, rest = divmod(max(layout.end - layout.start, 0), layout.length)
    if not (whole or rest):
        return InputError("it has headers, but no traces")
    return InputError(
        f"it is cut off, or its header is wrong: it holds {whole} trace(s) of {layout.samples:,} {layout.format} "
        f"samples, and {rest:,} bytes more\n  Copy it again; or if its samples are of another format, give that."
    )


def _decode(raw: NDArray[np.uint8], layout: _Layout) -> NDArray[Any]:
    if layout.format == "ibm":
        words = raw.view(layout.order + "u4")
        values = np.ldexp((words & 0xFFFFFF).astype(float), 4 * ((words >> 24) & 127).astype(np.int32) - 280)
        with np.errstate(over="ignore"):
            return np.where(words >> 31, -values, values).astype(np.float32)
    if layout.width == 3:
        values = raw.reshape(len(raw), -1, 3) @ (256 ** np.arange(3))[:: 1 if layout.order == "<" else -1]
        return (values - (values >> 23 << 24) * (layout.format == "int24")).astype(np.float32)
    return raw.view(layout.order + np.dtype(layout.format).str[1:]).astype(float if layout.width == 8 else np.float32)


def _rows(path: Path, layout: _Layout, numbers: NDArray[np.int64], skip: int, count: int) -> NDArray[np.uint8]:
    """[trace, byte]: `count` bytes of each of these traces, after its first `skip`."""
    rows = np.empty((len(numbers), count), np.uint8)
    with path.open("rb", buffering=0) as file:
        for row, number in zip(rows, numbers.tolist(), strict=True):
            file.seek(layout.start + number * layout.length + skip)
            if file.readinto(row.data) < count:
                raise InputError(f"{path} has become shorter while it was being read")
    return rows


def _words(path: Path, layout: _Layout) -> dict[str, NDArray[np.float64]]:
    fields, names = library("segyio").TraceField, _SHORT_WORDS + _LONG_WORDS
    formats = [layout.order + ("i2" if name in _SHORT_WORDS else "i4") for name in names]
    offsets = [int(getattr(fields, name)) - 1 for name in names]
    kind = np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": TRACE_HEADER})
    rows = _rows(path, layout, np.arange((layout.end - layout.start) // layout.length), 0, TRACE_HEADER).view(kind)[
        :, 0
    ]
    return {name: rows[name].astype(float) for name in names}


def _scaled(values: NDArray[np.float64], scalars: Any) -> NDArray[np.float64]:
    return values * np.maximum(scalars, 1) / np.maximum(-scalars, 1)


def _interval(head: bytes | None, order: str, words: dict[str, Any], notes: list[str]) -> float | None:
    """In seconds. A word that is negative is believed, as unsigned, only if the other is no better."""
    in_traces = int(words["TRACE_SAMPLE_INTERVAL"][0])
    in_file = struct.unpack_from(order + "h", head, 3216)[0] if head else 0
    if head and 2 in head[3500:3502] and 1e-9 < (exact := struct.unpack_from(order + "d", head, 3272)[0]) < 1e12:
        return exact / 1e6
    if min(in_file, in_traces) > 0 and in_file != in_traces:
        notes.append(f"the interval is the file header's {in_file} µs, not the traces' {in_traces} µs")
    found = next((each for each in (in_file, in_traces) if each > 0), (in_file or in_traces) % 2**16)
    return found / 1e6 or None


def read(path: Path, sample_format: str | None) -> SeismicFile | None:
    size, head = path.stat().st_size, _bytes(path, 0, FILE_HEADER)
    layouts = [*_segy_layouts(path, head, size, sample_format), *_su_layouts(path, size)]
    if not layouts:
        return None
    layout = next((each for each in layouts if each.fits), None)
    if layout is None:
        raise _diagnosis(path, layouts[0])
    words, is_segy, notes = _words(path, layout), layout.start > 0, list[str]()
    if len(counts := set(words["TRACE_SAMPLE_COUNT"] % 2**16) - {0}) > 1:
        raise _diagnosis(path, layouts[0])
    if counts - {layout.samples % 2**16}:
        notes.append(f"traces have {layout.samples} samples, though their headers say {counts.pop():.0f}")
    unit = FOOT if is_segy and struct.unpack_from(layout.order + "h", head, 3254)[0] == 2 else 1.0
    notes += ["lengths are in feet, and were converted"] * (unit != 1)
    flat = {"source_x": "SourceX", "source_y": "SourceY", "receiver_x": "GroupX", "receiver_y": "GroupY"}
    up = {
        "source_elevation": "SourceSurfaceElevation",
        "source_depth": "SourceDepth",
        "receiver_elevation": "ReceiverGroupElevation",
    }
    codes, time_scalars = words["TraceIdentificationCode"], words["ScalarTraceHeader"]
    time_scalars *= is_segy & np.isin(np.abs(time_scalars), 10 ** np.arange(5))
    headers = {
        "record": words["FieldRecord"],
        **{name: unit * _scaled(words[word], words["SourceGroupScalar"]) for name, word in flat.items()},
        **{name: unit * _scaled(words[word], words["ElevationScalar"]) for name, word in up.items()},
        "delay": _scaled(words["DelayRecordingTime"], time_scalars) / 1000,
        "gain": 1.0 * ~np.isin(codes, DEAD_CODES),
        "component": np.where(np.isin(codes, COMPONENT_CODES), codes - COMPONENT_CODES[0], -1.0),
    }

    def raw(numbers: NDArray[np.int64]) -> NDArray[np.uint8]:
        return _rows(path, layout, numbers, layout.header, layout.length - layout.header)

    if layout.format == "ibm" and not sample_format:
        fractions = raw(np.unique(np.linspace(0, len(codes) - 1, 20).astype(int))).view(layout.order + "u4") & 0xFFFFFF
        if np.sum((fractions > 0) & (fractions < 2**20)) > UNNORMALISED * np.count_nonzero(fractions):
            warn(
                "a SEG-Y header says IBM floats, but many are not normalised; if the traces look wrong, "
                'give the sample format "float32"'
            )
    notes.insert(0, f"{'big' if layout.order == '>' else 'little'}-endian {layout.format}")
    return SeismicFile(
        path,
        "SEG-Y" if is_segy else "SU",
        layout.samples,
        _interval(head if is_segy else None, layout.order, words, notes),
        headers,
        lambda numbers: _decode(raw(numbers), layout),
        notes,
        bool(np.isin(words["CoordinateUnits"], (2, 3, 4)).any()),
    )
