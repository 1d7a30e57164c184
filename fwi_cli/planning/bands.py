"""Which frequencies a stage may have in each domain, and which it has by default."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.inversion import StageTable
from fwi_cli.errors import InputError, concerning
from fwi_cli.experiment.recording import Sampling
from fwi_cli.inversion.stage import Band
from fwi_cli.physics.points import FREQUENCY_POINTS
from fwi_cli.physics.time_domain.timing import MESH_LEVEL
from fwi_cli.planning.resolution import Resolution
from fwi_cli.rounding import rounded
from fwi_cli.survey.records import Records, Spectra
from fwi_cli.survey.wavelets import Wavelet, low_passed

FIRST_CYCLES = 3.0  # periods that the lowest frequency takes to cross the survey
STAGE_RATIO = 1.45


@dataclass(frozen=True, eq=False)
class Bands(ABC):
    wavelet: Wavelet
    sampling: Sampling | None
    observed: Records | None
    resolution: Resolution
    crossing: float  # s: that of `crossing_time`, in the start
    limits: tuple[float, float] | None  # Hz: the band that may be used

    @abstractmethod
    def highest_default(self) -> float:
        """Where default stages end (Hz)."""

    @abstractmethod
    def defaults(self) -> list[StageTable]: ...

    @abstractmethod
    def checked(self, table: StageTable) -> Band: ...

    def at(self, frequency: float) -> StageTable:
        """The stage for one of a schedule's frequencies (Hz)."""
        return StageTable(frequencies=[frequency])

    def check(self, frequencies: Sequence[float]) -> None:
        """Refuse frequencies (Hz) at which the observed data cannot be had."""
        assert self.sampling
        if (highest := max(frequencies, default=0)) > (nyquist := 0.5 / self.sampling.interval):
            raise InputError(f"{highest:g} Hz is above the records' Nyquist frequency, {nyquist:g} Hz")

    def _within(self, highest: float) -> float:
        return min(highest, self.limits[1]) if self.limits else highest

    def _floored(self, frequency: float) -> float:
        """Rounded down, but not out of the band."""
        return (
            max(rounded(frequency * (1 + 1e-12), math.floor), self.limits[0])
            if self.limits
            else rounded(frequency, math.floor)
        )

    def _tops(self, lowest: float, highest: float) -> NDArray[np.float64]:
        """A frequency (Hz) that is unlikely to skip a cycle, and then each default stage's highest."""
        if self.limits and highest < self.limits[0]:
            raise InputError(
                f"inversion.band: the usable band begins at {self.limits[0]:g} Hz, and the grid and the wavelet "
                f"reach {highest:.3g} Hz\n  Use a finer grid, or give a lower band."
            )
        lowest = max(lowest, self.limits[0]) if self.limits else lowest
        if highest < lowest:
            raise InputError(
                f"survey: the data's energy lies above {lowest:.3g} Hz, and the grid holds up to {highest:.3g} Hz\n"
                "  Lower the wavelet's frequency, or use a finer grid."
            )
        first = max(min(FIRST_CYCLES / self.crossing, highest / 2), lowest)
        return np.geomspace(first, highest, max(math.ceil(math.log(highest / first, STAGE_RATIO) - 1e-6), 1) + 1)


def _frequencies_of(table: StageTable, domain: str) -> list[float]:
    if table.lowpass or not table.frequencies:
        raise InputError(f"a stage in the {domain} domain needs frequencies, and takes no lowpass")
    if len(set(table.frequencies)) < len(table.frequencies):
        raise InputError(f"frequencies = {table.frequencies} holds one twice")
    return table.frequencies


class FrequencyBands(Bands):
    SHARES = np.array([0.45, 0.65, 0.83, 1.0])  # a default stage's frequencies, over its highest
    USEFUL, SILENT = 0.02, 1e-8  # of the wavelet's peak amplitude: default stages stay above one, and all the other

    def highest_default(self) -> float:
        return self._within(
            min(self.resolution.highest_default(FREQUENCY_POINTS.coarse), self.wavelet.band(self.USEFUL)[1])
        )

    def defaults(self) -> list[StageTable]:
        highest, lowest, held = self.highest_default(), self.wavelet.band(self.USEFUL)[0], np.zeros(0)
        if isinstance(observed := self.observed, Spectra):
            low, high = self.limits or (0, math.inf)
            if not len(held := observed.frequencies[(low <= observed.frequencies) & (observed.frequencies <= high)]):
                raise InputError(f"inversion.band: data.files hold no frequency from {low:g} to {high:g} Hz")
            held = held[held <= max(highest, held.min())]
            lowest, highest = held.min(), held.max()
        first, *tops = self._tops(lowest, highest)
        groups = [np.geomspace(first, tops[0], 4), *(np.maximum(top * self.SHARES, first) for top in tops[1:])]
        if len(held):
            groups = [held[np.abs(held - group[:, None]).argmin(axis=1)] for group in groups]
        else:
            groups = [np.array(list(map(self._floored, group))) for group in groups]
        return [StageTable(frequencies=np.unique(group).tolist()) for group in groups]

    def checked(self, table: StageTable) -> Band:
        frequencies = _frequencies_of(table, "frequency")
        with concerning("frequencies"):
            self.check(frequencies)
        return Band(tuple(frequencies), None, max(frequencies))

    def check_modelled(self, frequencies: Sequence[float]) -> None:
        (low, high), default = self.wavelet.band(self.SILENT), self.highest_default()
        for frequency in frequencies:
            self.resolution.require(frequency, f"{frequency:g} Hz", frequency, default)
            if not low <= frequency <= high:
                raise InputError(
                    f"the wavelet has no energy at {frequency:g} Hz\n  Stay within {low:.3g} to {high:.3g} Hz."
                )

    def check(self, frequencies: Sequence[float]) -> None:
        self.check_modelled(frequencies)
        if isinstance(observed := self.observed, Spectra):
            if missing := [each for each in frequencies if not observed.holds(np.array([each]))]:
                held = observed.frequencies.tolist()[:40]
                raise InputError(f"data.files do not hold {missing[0]:g} Hz\n  They hold {held}.")
        elif observed:
            super().check(frequencies)


def time_band(wavelet: Wavelet, lowpass: float | None) -> Band:
    return Band((), lowpass, low_passed(wavelet, lowpass).band(MESH_LEVEL)[1])


class TimeBands(Bands):
    LEAST_PASSED = 1e-4  # of the wavelet's peak amplitude, at a stage's cut-off

    def at(self, frequency: float) -> StageTable:
        return StageTable(lowpass=frequency)

    def highest_default(self) -> float:
        return self._within(self.wavelet.band(0.3)[1])

    def defaults(self) -> list[StageTable]:
        tops = self._tops(self.wavelet.band(0.1)[0], self.highest_default())
        cutoffs = [rounded(top) for top in tops[1:-1]]
        cut = self.limits and self._lowest() <= self.limits[1] <= self.wavelet.band(0.3)[1]
        last = StageTable(lowpass=self.highest_default() if cut else None)
        return [*(StageTable(lowpass=each) for each in cutoffs if each >= self._lowest()), last]

    def _lowest(self) -> float:
        """Of the cut-offs (Hz) that the wavelet and the records allow."""
        assert self.sampling
        return max(self.wavelet.band(self.LEAST_PASSED)[0], 2 / self.sampling.duration)

    def checked(self, table: StageTable) -> Band:
        assert self.sampling
        if table.frequencies:
            raise InputError("a stage in the time domain takes lowpass, not frequencies")
        least = self._lowest()
        if table.lowpass and not least <= table.lowpass <= 0.5 / self.sampling.interval:
            raise InputError(
                f"lowpass = {table.lowpass:g}: with this wavelet and these records it must be "
                f"from {rounded(least, math.ceil):g} to {0.5 / self.sampling.interval:g} Hz"
            )
        return time_band(self.wavelet, table.lowpass)


class HybridBands(Bands):
    SHARES, USEFUL, SILENT = (0.7, 1.0), 0.1, 1e-3  # as in the frequency domain
    MOST_FREQUENCIES = 16

    def highest_default(self) -> float:
        return self._within(
            min(self.resolution.highest_default(self.resolution.points.coarse), self.wavelet.band(self.USEFUL)[1])
        )

    def defaults(self) -> list[StageTable]:
        first, *tops = self._tops(self.wavelet.band(self.USEFUL)[0], self.highest_default())
        groups = [{self._floored(max(share * top, first)) for share in self.SHARES} for top in tops]
        assert self.sampling
        least = 0.5 / self.sampling.duration  # that short records tell apart
        groups = [{each for each in group if each >= 2 * least} for group in groups]
        groups = [group if np.ptp(list(group)) >= least else {max(group)} for group in groups if group]
        return [StageTable(frequencies=sorted(group)) for group in groups or [{self._floored(tops[-1])}]]

    def checked(self, table: StageTable) -> Band:
        assert self.sampling
        given, least = _frequencies_of(table, "hybrid"), 0.5 / self.sampling.duration
        frequencies, wavelet = np.sort(given), self.wavelet
        with concerning("frequencies"):
            if len(given) > self.MOST_FREQUENCIES:
                raise InputError(f'there are over {self.MOST_FREQUENCIES}\n  For so many, domain = "time" is quicker.')
            if np.diff(frequencies, prepend=-least).min() < least or frequencies[0] < 2 * least:
                raise InputError(
                    f"records of {self.sampling.duration:g} s need frequencies of at least {2 * least:.3g} Hz, and "
                    f"{least:.3g} Hz apart, not {given}"
                )
            self.check(given)
            self.resolution.require(max(given), f"{max(given):g} Hz", max(given))
            peak = np.abs(wavelet.spectrum(np.array(wavelet.band(1)))).max()
            if (weak := np.abs(wavelet.spectrum(frequencies)) < self.SILENT * peak).any():
                raise InputError(f"the wavelet has almost no energy at {frequencies[weak.argmax()]:g} Hz")
        return Band(tuple(given), None, max(given))
