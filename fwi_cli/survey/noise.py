"""What makes synthetic data more like field data: seeded noise, and no low frequencies."""

from dataclasses import replace

import numpy as np
from scipy import fft

from fwi_cli.survey.records import Kind, Traces


def without_lows(records: Traces, cut: float, kept: float) -> Traces:
    """With nothing below `cut` (Hz), and a taper from there up to `kept`. The filter has zero phase."""
    values, length = records.values.copy(), 2 * len(records.times)
    response = np.sin(np.pi / 2 * np.clip((fft.rfftfreq(length, records.interval) - cut) / (kept - cut), 0, 1)) ** 2
    for shot in range(records.geometry.shots):
        part = values[records.geometry.traces_of(shot)]
        part[:] = fft.irfft(fft.rfft(part, length) * response, length)[:, : part.shape[1]]
    return replace(records, values=values)


def with_noise(records: Kind, level: float, seed: int, of_median: bool = False, highest: float | None = None) -> Kind:
    """Plus white noise whose RMS is `level` times each shot's; in spectra, at each frequency.

    In records it may be that `of_median` trace instead, and hold nothing above `highest` (Hz).
    """
    values = records.values.copy()
    median = float(np.median(np.sqrt(np.mean(np.abs(values) ** 2, axis=1, dtype=float)))) if of_median else None
    for shot in range(records.geometry.shots):
        part = values[records.geometry.traces_of(shot)]
        if isinstance(records, Traces):
            noise = np.random.RandomState([seed, shot]).standard_normal(part.shape)
            if highest:
                passed = fft.rfftfreq(part.shape[1], records.interval) <= highest
                noise = fft.irfft(fft.rfft(noise) * passed, part.shape[1]) / np.sqrt(passed.mean())
            part += level * (np.sqrt(np.mean(np.square(part, dtype=float))) if median is None else median) * noise
            continue
        for column, frequency in zip(part.T, records.frequencies, strict=True):
            # Seeded by the frequency, so that its noise does not depend on which others are modelled.
            generator = np.random.RandomState([seed, shot, int(np.float32(frequency.real).view(np.uint32))])
            noise = generator.standard_normal(2 * len(column)).view(complex)
            column += level * np.sqrt(np.mean(np.abs(column.astype(complex)) ** 2) / 2) * noise
    return replace(records, values=values)
