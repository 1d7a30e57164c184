"""What makes synthetic data more like field data: seeded noise, and no low frequencies."""

from dataclasses import replace

import numpy as np
from scipy import fft

from fwi_cli.survey.components import sensors
from fwi_cli.survey.records import Kind, Traces
from fwi_cli.survey.stored import blank_like, chunks


def without_lows(records: Traces, cut: float, kept: float) -> Traces:
    """With nothing below `cut` (Hz), and a taper from there up to `kept`. The filter has zero phase."""
    values, length = blank_like(records.values), 2 * len(records.times)
    response = np.sin(np.pi / 2 * np.clip((fft.rfftfreq(length, records.interval) - cut) / (kept - cut), 0, 1)) ** 2
    for shot in range(records.geometry.shots):
        part = records.values[traces := records.geometry.traces_of(shot)]
        values[traces] = fft.irfft(fft.rfft(part, length) * response, length)[:, : part.shape[1]]
    return replace(records, values=values)


def with_noise(records: Kind, level: float, seed: int, of_median: bool = False, highest: float | None = None) -> Kind:
    """Plus white noise whose RMS is `level` times each shot's; in spectra, at each frequency.

    In records it may be that `of_median` trace instead, and hold nothing above `highest` (Hz). Hydrophones, geophones
    and fibres each have their own RMS.
    """
    clean, values, geometry = records.values, blank_like(records.values), records.geometry
    sizes = np.concatenate([np.sqrt(np.mean(np.abs(clean[at]) ** 2, axis=1, dtype=float)) for at in chunks(clean)])
    for traces in sensors(geometry.components).values() if of_median else ():
        sizes[traces] = np.median(sizes[traces])
    for shot in range(geometry.shots):
        part, own = clean[traces := geometry.traces_of(shot)].copy(), sizes[traces, None]
        kinds = sensors(None if geometry.components is None else geometry.components[traces]).values()
        if isinstance(records, Traces):
            noise = np.random.RandomState([seed, shot]).standard_normal(part.shape)
            if highest:
                passed = fft.rfftfreq(part.shape[1], records.interval) <= highest
                noise = fft.irfft(fft.rfft(noise) * passed, part.shape[1]) / np.sqrt(passed.mean())
            for rows in kinds:
                size = own[rows][0] if of_median else np.sqrt(np.mean(np.square(part[rows], dtype=float)))
                part[rows] += level * size * noise[rows]
            values[traces] = part
            continue
        for column, frequency in zip(part.T, records.frequencies, strict=True):
            # Seeded by the frequency, so that its noise does not depend on which others are modelled.
            generator = np.random.RandomState([seed, shot, int(np.float32(frequency.real).view(np.uint32))])
            noise = generator.standard_normal(2 * len(column)).view(complex)
            for rows in kinds:
                column[rows] += level * np.sqrt(np.mean(np.abs(column[rows].astype(complex)) ** 2) / 2) * noise[rows]
        values[traces] = part
    return replace(records, values=values)
