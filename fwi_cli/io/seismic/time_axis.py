"""Bringing traces of any lengths, intervals and delays to one time axis."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fwi_cli.compute.reading import Reading
from fwi_cli.errors import InputError
from fwi_cli.io.seismic.file import Headers, SeismicFile, compact
from fwi_cli.survey.stored import Stored

REACH, KAISER = 16, 7.0  # of the windowed sinc, in the new samples: it is good to 0.1% up to 0.85 of their Nyquist
SAME = 0.01  # of a sample


@functools.lru_cache(16)
def _resampler(samples: int, ratio: float, shift: float, count: int) -> sparse.csr_array:
    """[old sample, new sample], for old ones at `shift` + `ratio` times their numbers, in new samples."""
    at = shift + ratio * np.arange(samples)[:, None]
    new = np.floor(at).astype(int) + np.arange(1 - REACH, REACH + 1)
    weights = ratio * np.sinc(new - at) * np.i0(KAISER * np.sqrt(1 - ((new - at) / REACH) ** 2)) / np.i0(KAISER)
    inside = (new >= max(shift - SAME, 0)) & (new <= min(at[-1, 0] + SAME, count - 1))
    return sparse.csr_array((weights[inside], (np.nonzero(inside)[0], new[inside])), shape=(samples, count))


def spans(headers: Headers) -> NDArray[np.float64]:
    """[trace, (from, to)]: the times (s) of the first and the last sample that were recorded."""
    return (headers["delay"] + headers["interval"] * np.array([headers["lead"], headers["samples"] - 1])).T


def aligned(files: Sequence[SeismicFile], headers: Headers) -> tuple[NDArray[np.float64], Stored]:
    """The times, and the samples times their gains, of the traces of these `headers`.

    The axis has the longest interval, and spans every trace. Where a trace was not recorded it is zero.
    """
    start, interval = headers["delay"].min(), headers["interval"].max()
    shifts, ratios = (headers["delay"] - start) / interval, np.round(headers["interval"] / interval, 6)
    shifts = np.where(np.abs(shifts - np.round(shifts)) < SAME, np.round(shifts), shifts)
    if shifts.max() > 10 * headers["samples"].max():
        raise InputError(
            f"the traces begin at {start:g} to {headers['delay'].max():g} s, which is far longer than they last\n"
            "  Give their first sample's time as delay."
        )
    count = int((shifts + ratios * (headers["samples"] - 1) + SAME).max()) + 1
    dtype, numbers = files[int(headers["file"][0])].raw(np.zeros(1, np.int64)).dtype, headers["trace"].astype(int)
    kinds, kind_of = np.unique(
        np.column_stack([headers["file"], headers["samples"], ratios, shifts]), axis=0, return_inverse=True
    )
    readers, gains = [file.live_reader for file in files], compact(headers["gain"], len(numbers))
    kind_of = kind_of.ravel().astype(np.int32)

    def reader(wanted: NDArray[np.int64]) -> Reading:
        found, own = np.unique(kind_of[wanted], return_inverse=True)
        parts = [readers[int(kinds[kind, 0])](numbers[wanted[own == index]]) for index, kind in enumerate(found)]
        return Reading(_placed, count, gains[wanted].astype(dtype), kinds[found, 1:], own, *parts)

    return start + interval * np.arange(count, dtype=float), Stored((len(numbers), count), dtype, reader)


def _placed(count: int, gains: NDArray[Any], kinds: NDArray[Any], kind_of: NDArray[Any], *parts: Any) -> NDArray[Any]:
    """On an axis of `count` samples. Each of the `kinds` (samples, ratio, shift) has its traces in one part."""
    values = np.zeros((len(gains), count), gains.dtype)
    for kind, ((samples, ratio, shift), part) in enumerate(zip(kinds.tolist(), parts, strict=True)):
        rows, traces = kind_of == kind, part[:, : int(samples)]
        if ratio == 1 and shift % 1 == 0:
            values[rows, int(shift) : int(shift + samples)] = traces
        else:
            values[rows] = traces @ _resampler(int(samples), ratio, shift, count)
    values *= gains[:, None]
    return values
