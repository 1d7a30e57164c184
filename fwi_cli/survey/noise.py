"""Seeded noise for synthetic data."""

from dataclasses import replace

import numpy as np

from fwi_cli.survey.records import Kind, Traces


def with_noise(records: Kind, level: float, seed: int) -> Kind:
    """Plus white noise whose RMS is `level` times each shot's; in spectra, at each frequency."""
    values = records.values.copy()
    for shot in range(records.geometry.shots):
        part = values[records.geometry.traces_of(shot)]
        if isinstance(records, Traces):
            noise = np.random.RandomState([seed, shot]).standard_normal(part.shape)
            part += level * np.sqrt(np.mean(np.square(part, dtype=float))) * noise
            continue
        for column, frequency in zip(part.T, records.frequencies, strict=True):
            # Seeded by the frequency, so that its noise does not depend on which others are modelled.
            generator = np.random.RandomState([seed, shot, int(np.float32(frequency.real).view(np.uint32))])
            noise = generator.standard_normal(2 * len(column)).view(complex)
            column += level * np.sqrt(np.mean(np.abs(column.astype(complex)) ** 2) / 2) * noise
    return replace(records, values=values)
