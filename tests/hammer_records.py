"""Records of a hammer line from closed formulas, written as a recorder would."""

import numpy as np
from scipy.optimize import brentq
from seismic_files import seg2

INTERVAL, COUNT, BEFORE = 0.001, 900, 0.05
TIMES = INTERVAL * np.arange(COUNT) - BEFORE
RECEIVERS = 2.0 * np.arange(24)
SOURCES = [-3.0, 7.0, 17.0, 29.0, 39.0, 49.0]
SOIL, ROCK, THICKNESS = 180.0, 330.0, 5.0  # vs, vs, m


def first_times(offsets):
    """The direct wave at 400 m/s, or the head wave at 1500 m/s from 4 m."""
    return np.minimum(offsets / 400, offsets / 1500 + 8 * np.sqrt(400.0**-2 - 1500.0**-2))


def love_speed(frequency):
    def condition(c):
        down, decay = np.sqrt(SOIL**-2 - c**-2), np.sqrt(c**-2 - ROCK**-2)
        return 2 * np.pi * frequency * THICKNESS * down - np.arctan2(ROCK**2 * decay, SOIL**2 * down)

    return brentq(condition, SOIL * (1 + 1e-12), ROCK * (1 - 1e-12))


_FREQUENCIES = np.fft.rfftfreq(2 * COUNT, INTERVAL)[1:200]
_SLOWNESSES = 1 / np.array([love_speed(each) for each in _FREQUENCIES])


def gather(source, seed=0, late=0.0, overtone=0.0, first_size=1.0):
    """[receiver, sample]: a first arrival, a dispersive wave ten times as strong, and noise."""
    offsets, f = np.abs(RECEIVERS - source)[:, None], _FREQUENCIES
    since = np.maximum(TIMES - late - first_times(offsets), 0)
    first = np.sin(2 * np.pi * 45 * since) * np.exp(-60 * since)
    modes = np.exp(-2j * np.pi * f * offsets * _SLOWNESSES)
    modes = modes + overtone * (f > 35) * np.exp(-2j * np.pi * f * offsets / 300)
    spectra = modes * (f / 25) ** 2 * np.exp(-((f / 25) ** 2) - 2j * np.pi * f * (BEFORE + late + 0.06))
    roll = np.fft.irfft(np.pad(spectra, ((0, 0), (1, 0))), 2 * COUNT)[:, :COUNT]
    noise = 0.002 * np.random.default_rng(seed).standard_normal(first.shape)
    return (first_size * first + 5 * roll / np.abs(roll).max()) / np.sqrt(offsets) + noise


def write(folder, gathers=None, sources=SOURCES, delay=-BEFORE):
    """Returns the tables of an experiment that names them."""
    gathers = [gather(x, seed) for seed, x in enumerate(sources)] if gathers is None else gathers
    (folder / "shots").mkdir(exist_ok=True)
    for number, (x, values) in enumerate(zip(sources, gathers, strict=True)):
        keys = {"SOURCE_LOCATION": x, "RECEIVER_LOCATION": RECEIVERS, "SAMPLE_INTERVAL": INTERVAL, "DELAY": delay}
        (folder / f"shots/{number}.dat").write_bytes(seg2(values, **keys))
    (folder / "line.toml").write_text('data.files = ["shots/*.dat"]\n')
    return folder / "line.toml"
