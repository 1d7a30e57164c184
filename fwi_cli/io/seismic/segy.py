"""What the headers of SEG-Y, revisions 0 to 2, and of SU mean. Byte numbers count from 1, as the standard's do."""

import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import warn
from fwi_cli.io.seismic import codes
from fwi_cli.io.seismic.file import Headers, SeismicFile, compact
from fwi_cli.io.seismic.segy_layout import FILE_HEADER, TRACE_HEADER, Traces, find_traces, read_bytes
from fwi_cli.io.units import FOOT

HEADERS_AT_ONCE = 2**14
UNNORMALISED = 0.02  # of IBM floats: more suggest that they are IEEE's
OWN_DATUM = "Elevations are true ones, and z = 0 lies at"  # in the text header of this program's files
# By Seismic Unix's names.
HEIGHTS = {"gelev": 41, "selev": 45, "sdepth": 49, "gdel": 53, "sdel": 57, "swdep": 61, "gwdep": 65}
COORDINATES = {"sx": 73, "sy": 77, "gx": 81, "gy": 85, "cdpx": 181, "cdpy": 185}
_LONG = {"fldr": 9, "offset": 37, "iline": 189, "xline": 193, "transduction": 205} | HEIGHTS | COORDINATES
_SHORT = {
    **{"trid": 29, "nvs": 31, "nhs": 33, "duse": 35, "scalel": 69, "scalco": 71, "counit": 89, "tstat": 103},
    **{"delrt": 109, "muts": 111, "mute": 113, "ns": 115, "dt": 117, "igc": 121, "igi": 123, "corr": 125, "slen": 131},
    **{"trwf": 169, "unit": 203, "power": 209, "scalt": 215},
}
# Of revision 2's first extension: doubles, which overrule the words of the same names unless they are zero.
_EXTENDED = {
    **{"gelev": 33, "rdepth": 41, "selev": 49, "sdepth": 57, "gdel": 65, "sdel": 73, "swdep": 81, "gwdep": 89},
    **{"sx": 97, "sy": 105, "gx": 113, "gy": 121, "offset": 129, "dt": 145, "cdpx": 161, "cdpy": 169},
}
WORDS = (*COORDINATES, *HEIGHTS, "rdepth", "offset")  # that can hold a position
ROLES = {
    **{"source_x": "sx", "source_y": "sy", "source_elevation": "selev", "source_depth": "sdepth"},
    **{"receiver_x": "gx", "receiver_y": "gy", "receiver_elevation": "gelev", "receiver_depth": "rdepth"},
    **{"source_datum": "sdel", "receiver_datum": "gdel"},
}


def _column(rows: NDArray[np.uint8], byte: int, kind: str) -> NDArray[np.float64]:
    with np.errstate(invalid="ignore"):
        return rows[:, byte - 1 : byte - 1 + int(kind[-1])].copy().view(kind)[:, 0].astype(float)


def _scaled(values: NDArray[np.float64], scalars: Any) -> NDArray[np.float64]:
    return values * np.maximum(scalars, 1) / np.maximum(-scalars, 1)


def _words(traces: Traces, in_feet: bool) -> Headers:
    """With their scalars, and lengths in metres."""
    count, order = len(traces.starts), traces.layout.order
    runs = (traces.headers(slice(at, at + HEADERS_AT_ONCE)) for at in range(0, count, HEADERS_AT_ONCE))
    parts = [{name: compact(each, len(rows)) for name, each in _parsed(rows, order, in_feet).items()} for rows in runs]
    return {name: compact(np.concatenate([part.pop(name) for part in parts]), count) for name in list(parts[0])}


def _parsed(rows: NDArray[np.uint8], order: str, in_feet: bool) -> Headers:
    words = {name: _column(rows, byte, order + "i4") for name, byte in _LONG.items()}
    words |= {name: _column(rows, byte, order + "i2") for name, byte in _SHORT.items()}
    for scalar, names in (("scalel", HEIGHTS), ("scalco", COORDINATES)):
        words |= {name: _scaled(words[name], words[scalar]) for name in names}
    words["rdepth"] = np.zeros(len(rows))
    if rows.shape[1] > TRACE_HEADER:
        extension, labels = rows[:, TRACE_HEADER:], rows[:, 2 * TRACE_HEADER - 8 :].copy().view("S8")[:, 0]
        standard = np.isin(labels, [b"", b"SEG00001", "SEG00001".encode("cp037")])
        for name, byte, kind in (*((name, byte, "f8") for name, byte in _EXTENDED.items()), ("fldr", 17, "i8")):
            values = _column(extension, byte, order + kind)
            words[name] = np.where(standard & np.isfinite(values) & (values != 0), values, words[name])
    for name in WORDS if in_feet else ():
        words[name] = np.where(np.isin(words["counit"], (2, 3, 4)) & (name in COORDINATES), 1, FOOT) * words[name]
    return words


def _intervals(head: bytes, order: str, in_traces: NDArray[np.float64], caveats: list[str]) -> Any:
    """In seconds. A word that is negative is believed, as unsigned, only if the other is no better."""
    in_file, given = struct.unpack_from(order + "h", head, 3216)[0], set(in_traces[in_traces > 0].tolist())
    if 2 in head[3500:3502] and 1e-9 < (exact := struct.unpack_from(order + "d", head, 3272)[0]) < 1e12:
        in_file, given = exact, given - {round(exact), int(exact)}
    if len(given) > 1 or any(each % 1 for each in given):
        return np.where(in_traces > 0, in_traces, in_file if in_file > 0 else max(given)) / 1e6
    if in_file > 0 and given - {in_file}:
        caveats.append(
            f"its traces give an interval of {max(given):g} µs, and its own header {in_file:g} µs, which is used"
        )
    return next((each for each in (in_file, *given) if each > 0), (in_file or in_traces[0]) % 2**16) / 1e6


def _caveats(binary: dict[int, int], words: Headers, revised: bool) -> list[str]:
    """`binary` are the file header's words, by their bytes. In SU and revision 0, bytes 181 to 240 are anyone's."""
    used = ~np.isin(words["trid"], list(codes.AUXILIARY))
    live = words if used.all() else {name: values[used] for name, values in words.items()}
    varying = {name for name, values in live.items() if len(np.unique(values)) > 1}
    found = {
        "its amplitudes have had a gain that changes with time (bytes 3253-3254)": binary[3253] in (2, 3, 4),
        "its traces are stacked (bytes 3229-3230, 33-34)": binary[3229] == 4 or (live["nhs"] > 1).any(),
        "its traces are sums of different numbers of blows (bytes 31-32)": "nvs" in varying and live["nvs"].max() > 1,
        "some traces are tests (bytes 35-36)": (live["duse"] == 2).any(),
        "statics have been applied (bytes 103-104)": live["tstat"].any(),
        "some traces have been muted (bytes 111-114)": (live["mute"] > live["muts"]).any(),
        "its traces have different instrument gains (bytes 121-124)": bool(varying & {"igc", "igi"}),
        "its sweeps are not correlated (bytes 125-126, 3249-3250)": (
            ((live["corr"] == 1) | (binary[3249] == 1)) & ((live["slen"] > 0) | (binary[3237] > 0))
        ).any(),
        "some weighting factors make no sense (bytes 169-170)": (np.abs(live["trwf"]) > 100).any(),
        "its traces have different units or transduction constants (bytes 203-210)": revised
        and any(
            len(np.unique(live[name][live["trid"] == code])) > 1
            for name in ("unit", "transduction", "power")
            for code in set(live["trid"])
        ),
        "it holds displacement or acceleration (bytes 203-204), and only estimate_source makes up for that": revised
        and np.isin(live["unit"], (5, 7)).any(),
    }
    return [caveat for caveat, holds in found.items() if holds]


def _own_datum(head: bytes) -> float | None:
    text = head[:3200].decode("cp037") + head[:3200].decode("latin-1")
    try:
        return float(text.partition(OWN_DATUM)[2].split()[0])
    except (IndexError, ValueError):
        return None


def read(path: Path, sample_format: str | None) -> SeismicFile | None:
    if (traces := find_traces(path, sample_format)) is None:
        return None
    layout, is_segy = traces.layout, traces.layout.start > 0
    head = read_bytes(path, 0, FILE_HEADER) if is_segy else bytes(FILE_HEADER)
    binary = {byte: struct.unpack_from(layout.order + "h", head, byte - 1)[0] for byte in range(3213, 3261, 2)}
    words, revised = _words(traces, in_feet=binary[3255] == 2), bool({1, 2} & set(head[3500:3502]))
    notes = [f"{'big' if layout.order == '>' else 'little'}-endian {layout.format}"]
    if others := set((words["ns"] % 2**16 - traces.samples % 2**16)[words["ns"] != 0]) - {0}:
        notes.append(
            f"traces have {layout.samples} samples, though their headers say {layout.samples + others.pop():.0f}"
        )
    notes += ["lengths are in feet, and were converted"] * (binary[3255] == 2)
    weighting, caveats = np.where(np.abs(words["trwf"]) > 100, 0, words["trwf"]), _caveats(binary, words, revised)
    notes += ["samples are scaled by their weighting factors"] * bool(weighting.any())
    time_scalars = words["scalt"] * (is_segy & np.isin(np.abs(words["scalt"]), 10 ** np.arange(5)))
    unit = words["unit"] * revised
    headers: dict[str, Any] = {name: words[word] for name, word in ROLES.items()}
    headers |= {
        "record": words["fldr"],
        "units": np.where(np.isin(words["counit"], (2, 3, 4)), words["counit"], 1),
        "delay": _scaled(words["delrt"], time_scalars) / 1000,
        "interval": _intervals(head, layout.order, words["dt"], caveats),
        "samples": traces.samples,
        "gain": 2.0**-weighting,
        "code": np.where(np.isin(words["trid"], codes.UNSAID) & (unit == 1), codes.PRESSURE, words["trid"]),
        "motion": np.isin(unit, (5, 6, 7)),
        "polarity": binary[3257] * (binary[3257] in (1, 2)),
    }
    if layout.format == "ibm" and not sample_format:
        some = traces.raw(np.unique(np.linspace(0, len(unit) - 1, 20).astype(int)))()
        fractions = some.view(layout.order + "u4") & 0xFFFFFF
        if np.sum((fractions > 0) & (fractions < 2**20)) > UNNORMALISED * np.count_nonzero(fractions):
            warn(
                "a SEG-Y header says IBM floats, but many are not normalised; if the traces look wrong, "
                'give the sample format "float32"'
            )
    kept = {name: words[name] for name in (*WORDS, "iline", "xline")}
    return SeismicFile(
        path, "SEG-Y" if is_segy else "SU", headers, traces.decoded, notes, caveats, kept, _own_datum(head)
    )
