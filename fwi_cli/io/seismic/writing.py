"""Writing SEG-Y (revision 1, big-endian IEEE floats) and SU (little-endian), through segyio."""

import shutil
import tempfile
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from fwi_cli.errors import InputError, warn
from fwi_cli.io.atomic import replacing
from fwi_cli.io.seismic.file import SeismicFile, library
from fwi_cli.io.seismic.segy import OWN_DATUM
from fwi_cli.io.seismic.segy_layout import FILE_HEADER
from fwi_cli.survey.stored import Stored, chunks

MOST_SAMPLES = 2**16 - 1
LONGEST_INTERVAL = 2**15 - 1  # µs: segyio reads a longer one as negative
HEIGHTS = {
    "SourceSurfaceElevation": "source_elevation",
    "SourceDepth": "source_depth",
    "ReceiverGroupElevation": "receiver_elevation",
    "SourceDatumElevation": "source_datum",
    "ReceiverDatumElevation": "receiver_datum",
}


def _whole(columns: list[Any], largest: int) -> tuple[int, list[Any]]:
    """A scalar as SEG-Y has them, and the whole numbers that go with it: exact if they can be, else the finest."""
    values = np.array(columns)
    fitting = [scale for scale in (1, 10, 100, 1000, 10_000) if np.abs(values).max() * scale < largest]
    if not fitting:
        raise InputError(f"a header value of {np.abs(values).max():g} is too large for SEG-Y")
    scale = next(
        (each for each in fitting if np.abs(values * each - np.round(values * each)).max() < 1e-6), fitting[-1]
    )
    return -scale if scale > 1 else 1, list(np.round(values * scale).astype(int))


def _trace_words(file: SeismicFile, microseconds: int, su: bool) -> dict[str, Any]:
    headers = {name: np.nan_to_num(values) for name, values in file.headers.items()}
    if (buried := np.isnan(file.headers["receiver_elevation"]) * headers["receiver_depth"]).any():
        warn("revision 1 has no word for a receiver's depth below the ground; it is written as a negative elevation")
        headers["receiver_elevation"] -= buried
    flat_scalar, flat = _whole(
        [headers[f"{station}_{axis}"] for station in ("source", "receiver") for axis in "xy"], 2**31
    )
    up_scalar, up = _whole([headers[name] for name in HEIGHTS.values()], 2**31)
    time_scalar, (delays,) = _whole([1000 * headers["delay"]], 2**15)
    if su and time_scalar != 1:
        raise InputError("SU holds the first sample's time in whole milliseconds alone\n  Write SEG-Y or .h5.")
    numbers, along = np.arange(file.traces), headers["receiver_x"] - headers["source_x"]
    starts = np.maximum.accumulate(numbers * (np.diff(headers["record"], prepend=0) != 0))
    return {
        "TRACE_SEQUENCE_LINE": numbers + 1,
        "FieldRecord": headers["record"],
        "TraceNumber": numbers - starts + 1,
        "TraceIdentificationCode": headers["code"],
        "offset": np.round(np.copysign(np.hypot(along, headers["receiver_y"] - headers["source_y"]), along)),
        **dict(zip(("SourceX", "SourceY", "GroupX", "GroupY"), flat, strict=True)),
        **dict(zip(HEIGHTS, up, strict=True)),
        "SourceGroupScalar": flat_scalar,
        "ElevationScalar": up_scalar,
        "CoordinateUnits": headers["units"],
        "TraceValueMeasurementUnit": 6 * headers["motion"] * (not su),
        "DelayRecordingTime": delays,
        "ScalarTraceHeader": 0 if su else time_scalar,
        "TRACE_SAMPLE_COUNT": file.samples,
        "TRACE_SAMPLE_INTERVAL": microseconds,
    }


def _text_header(lines: list[str]) -> str:
    """Forty cards of printable ASCII, whatever the user's text holds."""
    plain = ["".join(letter if " " <= letter <= "~" else "?" for letter in line) for line in lines]
    cards = [card for line in plain for card in textwrap.wrap(line.replace("((", "( ("), 76, max_lines=6)][:38]
    cards += [""] * (38 - len(cards)) + ["SEG Y REV1", "END TEXTUAL HEADER"]
    return "".join(f"C{number:2} {card:76}" for number, card in enumerate(cards, 1))


def write_seismic(path: Path, file: SeismicFile, su: bool, description: list[str]) -> None:
    """The `file`'s traces must have one length and interval. Their gains go into their samples."""
    segyio, exact = library("segyio"), 1e6 * (file.interval or 0)
    microseconds = round(exact)
    if abs(exact - microseconds) > 1e-6 * exact or microseconds > LONGEST_INTERVAL or file.samples > MOST_SAMPLES:
        raise InputError(
            f"SEG-Y and SU hold up to {MOST_SAMPLES:,} samples, a whole number of up to {LONGEST_INTERVAL:,} µs apart; "
            f"these are {file.samples:,}, {exact:g} µs apart\n  Write .h5."
        )
    words = _trace_words(file, microseconds, su)
    keys = [getattr(segyio.TraceField, name) for name in words]
    table = np.stack(np.broadcast_arrays(*words.values()), axis=1).astype(int)
    gains, polarity = file.headers["gain"][:, None], int(file.headers["polarity"][0])
    spec, values = segyio.spec(), Stored((file.traces, file.samples), np.float32, file.live_reader)
    if su and polarity:
        warn(
            f"SU has no word for the polarity code {polarity}; the samples are as stored, and data.polarity can turn "
            "them"
        )
    if (
        file.datum is not None
        and np.isfinite([file.headers["source_elevation"], file.headers["receiver_elevation"]]).all()
    ):
        description = [f"{OWN_DATUM} {file.datum:.10g} m", *description]
    spec.format = 5
    spec.samples = range(file.samples)
    spec.tracecount = file.traces
    spec.endian = "little" if su else "big"
    with replacing(path) as final, tempfile.TemporaryDirectory(dir=path.parent) as folder:
        with segyio.create(draft := str(Path(folder) / "draft"), spec) as out:
            out.text[0] = _text_header(description)
            out.bin.update(
                hdt=microseconds, dto=microseconds, ntrpr=0, nart=0, mfeet=1, trflag=1, rev=1, polyt=polarity
            )
            for chunk in chunks(values):
                for number, samples in enumerate((gains[chunk] * values[chunk]).astype(np.float32), chunk.start):
                    out.header[number] = dict(zip(keys, table[number].tolist(), strict=True))
                    out.trace[number] = samples
        with open(draft, "rb") as written:
            written.seek(FILE_HEADER if su else 0)  # SU is SEG-Y's traces alone
            shutil.copyfileobj(written, final)
