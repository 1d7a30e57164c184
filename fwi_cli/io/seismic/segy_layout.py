"""Where the traces of a SEG-Y or SU file lie, and their samples.

The layout is worked out here, against the file's size, and the samples are decoded here:
segyio misreads unnormalised IBM floats and cannot overrule a format, and ObsPy trusts each trace's sample count.
"""

import struct
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.reading import Reading
from fwi_cli.errors import InputError

FILE_HEADER, TEXT_HEADER, TRACE_HEADER = 3600, 3200, 240
FORMATS = {
    **{1: "ibm", 2: "int32", 3: "int16", 5: "float32", 6: "float64", 7: "int24", 8: "int8", 9: "int64"},
    **{10: "uint32", 11: "uint16", 12: "uint64", 15: "uint24", 16: "uint8"},
}


@dataclass(frozen=True)
class Layout:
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


def read_bytes(path: Path, start: int, count: int) -> bytes:
    with path.open("rb") as file:
        file.seek(start)
        return file.read(count).ljust(count, b"\0")


def _samples_at(path: Path, start: int, order: str) -> int:
    """What the trace header there says."""
    return struct.unpack(order + "H", read_bytes(path, start + 114, 2))[0]


def _text_headers(path: Path, count: int, size: int) -> int:
    """A count of −1 means: up to the one that says so."""
    for found in range(1, min(size // TEXT_HEADER, 10_000) if count < 0 else 0):
        block = read_bytes(path, FILE_HEADER + (found - 1) * TEXT_HEADER, TEXT_HEADER)
        if any("endtext))" in block.decode(code).lower().replace(" ", "") for code in ("latin-1", "cp037")):
            return found
    return max(count, 0)


def _segy_layouts(path: Path, head: bytes, size: int, sample_format: str | None) -> list[Layout]:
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
            layouts += [Layout(order, sample_format or FORMATS[code], *rest, count) for count in counts if count]
    return layouts


def _su_layouts(path: Path, size: int) -> list[Layout]:
    """Those whose second trace, if there is one, agrees with the first."""
    layouts = [Layout(order, "float32", 0, size, TRACE_HEADER, _samples_at(path, 0, order)) for order in "<>"]
    layouts = [
        each
        for each in layouts
        if each.samples
        and (size == each.length or _samples_at(path, each.length, each.order) == each.samples or _walked(path, each))
    ]

    def wildness(layout: Layout) -> float:
        words = np.frombuffer(read_bytes(path, TRACE_HEADER, 4 * layout.samples), layout.order + "u4")
        return float(np.abs(((words[words > 0] >> 23) & 255) - 127.0).sum())

    return sorted(layouts, key=wildness)


def _walked(path: Path, layout: Layout) -> "Traces | None":
    """If each trace has the length that its own header says, and the last ends with the file."""
    at, found = layout.start, []
    with path.open("rb", buffering=0) as file:
        while at < layout.end:
            file.seek(at)
            head, header = file.read(2 * TRACE_HEADER).ljust(2 * TRACE_HEADER, b"\0"), layout.header
            count = struct.unpack_from(layout.order + "H", head, 114)[0]
            if header > TRACE_HEADER and head[-8:] == b"SEG00001":
                many, blocks = struct.unpack_from(layout.order + "I16xH", head, TRACE_HEADER + 136)
                count, header = many or count, TRACE_HEADER * (1 + blocks) if blocks else header
            if not count:
                return None
            found.append((at, at + header, count))
            at += header + layout.width * count
    return Traces(path, layout, *np.array(found).T) if found and at == layout.end else None


def _diagnosis(layout: Layout) -> InputError:
    whole, rest = divmod(max(layout.end - layout.start, 0), layout.length)
    if not (whole or rest):
        return InputError("it has headers, but no traces")
    return InputError(
        f"it is cut off, or its header is wrong: it holds {whole} trace(s) of {layout.samples:,} {layout.format} "
        f"samples, and {rest:,} bytes more\n  Copy it again; or if its samples are of another format, give that."
    )


def _decode(raw: NDArray[np.uint8], layout: Layout) -> NDArray[Any]:
    if layout.format == "ibm":
        words = raw.view(layout.order + "u4")
        values = np.ldexp((words & 0xFFFFFF).astype(float), 4 * ((words >> 24) & 127).astype(np.int32) - 280)
        with np.errstate(over="ignore"):
            return np.where(words >> 31, -values, values).astype(np.float32)
    if layout.width == 3:
        values = raw.reshape(len(raw), -1, 3) @ (256 ** np.arange(3))[:: 1 if layout.order == "<" else -1]
        return (values - (values >> 23 << 24) * (layout.format == "int24")).astype(np.float32)
    return raw.view(layout.order + np.dtype(layout.format).str[1:]).astype(float if layout.width == 8 else np.float32)


def _rows(path: Path, starts: NDArray[np.int64], counts: Any, width: int) -> NDArray[np.uint8]:
    rows = np.zeros((len(starts), width), np.uint8)
    with path.open("rb", buffering=0) as file:
        for row, start, count in zip(rows, starts.tolist(), np.broadcast_to(counts, len(rows)).tolist(), strict=True):
            file.seek(start)
            if file.readinto(row[:count].data) < count:
                raise InputError(f"{path} has become shorter while it was being read")
    return rows


@dataclass(frozen=True, eq=False)
class Traces:
    """By trace: the bytes at which its header and its samples begin, and the number of those."""

    path: Path
    layout: Layout
    starts: NDArray[np.int64]
    firsts: NDArray[np.int64]
    samples: NDArray[np.int64]

    @cached_property
    def _longest(self) -> int:
        return int(self.samples.max())

    def headers(self, traces: slice) -> NDArray[np.uint8]:
        """[trace, byte], with the first extension if there is one."""
        width = min(self.layout.header, 2 * TRACE_HEADER)
        return _rows(self.path, self.starts[traces], width, width)

    def raw(self, numbers: NDArray[np.int64]) -> Reading:
        """Of bytes [trace, byte]."""
        path, width = self.path.absolute(), self.layout.width
        return Reading(
            _rows, path, self.firsts[numbers], width * self.samples[numbers], width * self._longest, file=path
        )

    def decoded(self, numbers: NDArray[np.int64]) -> Reading:
        return Reading(_decode, self.raw(numbers), self.layout)


def find_traces(path: Path, sample_format: str | None) -> Traces | None:
    size = path.stat().st_size
    layouts = [*_segy_layouts(path, read_bytes(path, 0, FILE_HEADER), size, sample_format), *_su_layouts(path, size)]
    for layout in (each for each in layouts if each.fits):
        starts = np.arange(layout.start, layout.end, layout.length)
        traces = Traces(path, layout, starts, starts + layout.header, np.broadcast_to(layout.samples, len(starts)))
        counts = _rows(path, starts + 114, 2, 2).view("u2")
        if len(np.unique(counts[counts > 0])) < 2:
            return traces
    for layout in layouts:
        if found := _walked(path, layout):
            return found
    if layouts:
        raise _diagnosis(layouts[0])
    return None
