"""appraisal.h5."""

import contextlib
from pathlib import Path

import h5py
import numpy as np

from fwi_cli.appraisal.appraisal import Appraisal, Findings
from fwi_cli.appraisal.prior import Prior
from fwi_cli.earth.grid import UNITS, Grid
from fwi_cli.errors import InputError
from fwi_cli.io import hdf5
from fwi_cli.io.results import add_axes, add_grid

APPRAISAL = "appraisal.h5"
_PRIOR = ("prior_deviation", "prior_length_z", "prior_length_x")
_FACTS = ("band", "residual", "noise", "tests", "products")


def write_appraisal(path: Path, stamp: hdf5.Stamp, grid: Grid, appraisal: Appraisal, statement: str) -> None:
    with hdf5.creating(path, "appraisal", stamp) as file:
        file.attrs.update({name: getattr(appraisal, name) for name in _FACTS}, statement=statement)
        add_grid(file, grid)

        def add(name: str, values: np.ndarray, units: str) -> h5py.Dataset:
            group = name.rpartition("/")[0] + "/"
            axes = [group + axis for axis in grid.axes]
            if name.rpartition("/")[2] in grid.axes:  # a length along an axis has that axis's name
                axes = list(grid.axes)
            elif axes[0] not in file:
                add_axes(file, grid, group)
            whole = values.ndim == grid.ndim
            return hdf5.add_dataset(file, name, grid.blanked(values) if whole else values, units, *axes[not whole :])

        for name, found in appraisal.findings.items():
            deviation = add(f"deviation/{name}", found.deviation, UNITS[name])
            deviation.attrs.update(zip(_PRIOR, vars(found.prior).values(), strict=True))
            for axis, lengths in zip(grid.axes, found.lengths, strict=True):
                dataset = add(f"resolution/{name}/{axis}", lengths, "m")
                dataset.attrs["long_name"] = "full width at half height of a Gaussian blur: 2.355 times its sigma"
            add(f"depth_of_investigation/{name}", found.depth, "m")
            add(f"checkerboard/{name}/true", found.checkerboard, "1")
            add(f"checkerboard/{name}/recovered", found.recovered, "1")


def _findings(file: h5py.File, name: str) -> Findings:
    def read(path: str) -> np.ndarray:
        return np.nan_to_num(file[path][()])

    return Findings(
        Prior(*(float(file[f"deviation/{name}"].attrs[key]) for key in _PRIOR)),
        read(f"deviation/{name}"),
        np.array([read(f"resolution/{name}/{axis}") for axis in "zyx" if axis in file]),
        read(f"depth_of_investigation/{name}"),
        read(f"checkerboard/{name}/true"),
        read(f"checkerboard/{name}/recovered"),
    )


def read_appraisal(path: Path, fingerprint: str | None = None) -> Appraisal | None:
    """None if there is no readable one, or if it is not of the inversion with this `fingerprint`."""
    with contextlib.suppress(InputError), hdf5.opening(path, "appraisal") as file:
        if fingerprint not in (None, hdf5.stamp_of(file).fingerprint):
            return None
        findings = {name: _findings(file, name) for name in UNITS if name in file["deviation"]}
        return Appraisal(findings, *(np.asarray(file.attrs[name]).item() for name in _FACTS))
    return None
