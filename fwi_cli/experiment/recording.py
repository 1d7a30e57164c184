"""An experiment's wavelet, and the sampling of its records."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.schema import Config
from fwi_cli.config.survey import BroadbandTable, KuepperTable, SineCubedTable, WaveletFile
from fwi_cli.errors import InputError, concerning
from fwi_cli.io.curves import read_wavelet
from fwi_cli.io.numpy_files import read_array
from fwi_cli.io.sources import Files, Source
from fwi_cli.physics.points import FIRST_SURFACE_POINTS, points_for
from fwi_cli.physics.time_domain.timing import BAND_LEVEL, MESH_LEVEL
from fwi_cli.rounding import rounded
from fwi_cli.survey.picking import dominant_frequency
from fwi_cli.survey.records import Records, Spectra, Traces
from fwi_cli.survey.wavelets import Broadband, Impulse, Kuepper, Ricker, Sampled, SineCubed, Wavelet

DEFAULT_POINTS = 12  # in the shortest wavelength at the default wavelet's peak frequency
GUESS_POINTS = 10  # the same, at least, for the first guess of an unknown wavelet
SAMPLED = 0.17  # the highest peak frequency that samples hold, times their interval
DEFAULT_CROSSINGS = 1.4  # the default record's length, in crossing times
MOST_WAVELET_SAMPLES = 50_000


@dataclass(frozen=True)
class Sampling:
    count: int
    interval: float  # s
    start: float = 0.0

    @property
    def duration(self) -> float:
        return float(f"{self.interval * (self.count - 1):.12g}")

    @property
    def times(self) -> NDArray[np.float64]:
        return self.start + self.interval * np.arange(self.count, dtype=float)


def _in_time(config: Config, observed: Records | None) -> bool:
    survey = config.survey
    return (
        config.physics.domain != "frequency" or isinstance(observed, Traces) or bool(survey.duration or survey.interval)
    )


def build_wavelet(config: Config, files: Files, cells_a_second: float, observed: Records | None) -> Wavelet:
    """`cells_a_second` is the slowest velocity over the spacing."""
    table = config.survey.wavelet
    if isinstance(table, WaveletFile):
        with concerning("survey.wavelet"):
            return _read_wavelet(files[table.file], table.interval, config.survey.interval)
    if isinstance(table, KuepperTable):
        return Kuepper.make(table.frequency, table.extrema, table.delay, table.amplitude)
    if isinstance(table, SineCubedTable):
        return SineCubed.make(table.frequency, table.delay, table.amplitude)
    if isinstance(table, BroadbandTable):
        return Broadband(table.band[0], table.band[1], tuple(table.poles), table.delay)
    if table:
        delay = Ricker.causal_delay(table.frequency) if table.delay is None else table.delay
        return Ricker(table.frequency, delay, table.amplitude)
    if not _in_time(config, observed):
        return Impulse()
    frequency = rounded(_default_frequency(config, cells_a_second, observed), math.floor, 2)
    return Ricker(frequency, Ricker.causal_delay(frequency))


def _default_frequency(config: Config, cells_a_second: float, observed: Records | None) -> float:
    """Of a Ricker wavelet that the grid and the samples hold. For records it is a first guess."""
    physics, reach = config.physics, Ricker(1.0, 0.0).band(MESH_LEVEL)[1]
    points = points_for(
        physics.domain, config.numerics.order or 8, FIRST_SURFACE_POINTS if physics.has_surface_waves else None
    )
    frequency, interval = cells_a_second / DEFAULT_POINTS, config.survey.interval
    if isinstance(observed, Traces):
        frequency, band = dominant_frequency(observed), config.processing and config.processing.bandpass
        low, high = Ricker(frequency, 0.0).band(1e-3)
        frequency = math.sqrt(band[0] * band[1]) if band and (band[0] > high or band[1] < low) else frequency
        frequency = min(frequency, cells_a_second / GUESS_POINTS, SAMPLED / observed.interval)
    elif interval and 2 * Ricker(rounded(frequency, math.floor, 2), 0.0).band(BAND_LEVEL)[1] * interval > 1:
        frequency = SAMPLED / interval
    if reach * rounded(frequency, math.floor, 2) * points.least > cells_a_second:
        frequency = cells_a_second / (reach * points.good)
    return frequency


def _read_wavelet(path: Source, interval: float | None, record_interval: float | None) -> Sampled:
    def admit(shape: tuple[int, ...]) -> None:
        if not (shape and 2 <= shape[0] <= MOST_WAVELET_SAMPLES and shape[1:] in ((), (1,), (2,))):
            raise InputError(
                f"{path} has shape {list(shape)}\n  It must hold 2 to {MOST_WAVELET_SAMPLES:,} rows "
                "of an amplitude, or of a time (s) and an amplitude."
            )

    binary = isinstance(path, Path) and path.suffix.lower() in (".npy", ".npz")
    table: NDArray[Any] = read_array(Path(str(path)), None, admit) if binary else read_wavelet(path)
    admit(table.shape)
    table, start = table.reshape(len(table), -1), 0.0
    if not (np.isfinite(table).all() and table[:, -1].any()):
        raise InputError(f"{path} holds only zeros, or values that are not finite")
    if table.shape[1] == 2:
        start, spacing = table[0, 0], (table[-1, 0] - table[0, 0]) / (len(table) - 1)
        if not (spacing > 0 and np.abs(np.diff(table[:, 0]) / spacing - 1).max() < 0.02):
            raise InputError(
                f"{path}: its first column is not a row of evenly rising times\n  Are its commas decimal ones?"
            )
        if interval and not math.isclose(interval, spacing, rel_tol=1e-3):
            raise InputError(f"interval = {interval:g}, but the times in {path} are {spacing:g} s apart\n  Remove it.")
        interval = spacing
    if not (interval := interval or record_interval):
        raise InputError(f"{path} holds no times\n  Add interval, in seconds, beside file.")
    used = np.flatnonzero(table[:, -1])
    return Sampled(table[used[0] : used[-1] + 1, -1], float(interval), float(start + used[0] * interval))


def build_sampling(config: Config, wavelet: Wavelet, observed: Records | None, crossing: float) -> Sampling | None:
    """`crossing` (s) is the time that a wave takes to cross the survey."""
    survey = config.survey
    if not _in_time(config, observed):
        return None
    if isinstance(observed, Spectra):
        raise InputError(
            "data.files: they hold spectra, not records\n  Use the frequency domain, with no duration or interval."
        )
    if survey.frequencies:
        raise InputError(
            "survey.frequencies: this experiment has time-domain records\n  Remove it; `fwi spectrum` gives spectra."
        )
    top = wavelet.band(BAND_LEVEL)[1]
    if observed:
        sampling = Sampling(len(observed.times), observed.interval, float(observed.times[0]))
        end = sampling.start + sampling.duration
        if survey.interval and abs(survey.interval - sampling.interval) > 1e-3 * sampling.interval:
            raise InputError(
                f"survey.interval = {survey.interval:g}, but that of data.files is {sampling.interval:g}\n  Remove it."
            )
        if survey.duration and survey.duration > max(end, sampling.duration) + sampling.interval:
            raise InputError(
                f"survey.duration = {survey.duration:g}, but data.files end {end:g} s after the shot\n  Remove it."
            )
    else:
        interval = survey.interval or rounded(0.25 / top, math.floor, 1)
        duration = survey.duration or rounded(max(wavelet.span()[1], 0) + DEFAULT_CROSSINGS * crossing, math.ceil, 2)
        sampling = Sampling(math.floor(duration / interval + 1e-6) + 1, interval)
    if 2 * top * sampling.interval > 1 + 1e-6:
        raise InputError(
            f"survey.interval = {sampling.interval:g}: it aliases the wavelet, which reaches {top:.3g} Hz\n"
            f"  Use {rounded(0.5 / top, math.floor, 2):g} s or less."
        )
    if sampling.count < 2 or sampling.start + sampling.duration < max(wavelet.span()[0], 0) + 1 / top:
        raise InputError(
            f"survey.duration = {survey.duration or sampling.duration:g}: the record ends before the wavelet begins\n"
            f"  Give it in seconds; the wavelet lasts until {wavelet.span()[1]:.3g} s."
        )
    return sampling
