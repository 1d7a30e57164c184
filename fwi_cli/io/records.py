"""data.h5 and spectra.h5."""

from pathlib import Path

import numpy as np

from fwi_cli.io import hdf5
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Spectra


def write_records(path: Path, kind: str, stamp: hdf5.Stamp, records: Spectra) -> None:
    geometry = records.geometry
    with hdf5.creating(path, kind, stamp) as file:
        hdf5.add_axis(file, "trace", np.arange(geometry.traces), "1")
        hdf5.add_dataset(file, "headers/shot", geometry.shot_of_trace, "1", "trace")
        for station, positions in (
            ("source", geometry.sources[geometry.shot_of_trace]),
            ("receiver", geometry.receivers),
        ):
            for axis, values in zip("zx", positions.T, strict=True):
                hdf5.add_dataset(file, f"headers/{station}_{axis}", values, "m", "trace")
        hdf5.add_axis(file, "frequency", records.frequencies, "Hz")
        hdf5.add_dataset(file, "spectra", records.values, "Pa s", "trace", "frequency")


def read_records(path: Path) -> Spectra:
    with hdf5.opening(path, "data", "spectra") as file:
        headers = {name: dataset[()] for name, dataset in file["headers"].items()}
        sources, receivers = (
            np.stack([headers[f"{name}_z"], headers[f"{name}_x"]], 1) for name in ("source", "receiver")
        )
        _, first, shot_of_trace = np.unique(headers["shot"], return_index=True, return_inverse=True)
        return Spectra(Geometry(sources[first], receivers, shot_of_trace), file["frequency"][()], file["spectra"][()])
