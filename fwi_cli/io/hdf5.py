"""What all result files share: the stamp, units and dimension scales. docs/results.md gives the layouts."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
from numpy.typing import ArrayLike

from fwi_cli.errors import InputError
from fwi_cli.io.atomic import replacing
from fwi_cli.io.text import require_file
from fwi_cli.survey.stored import Stored
from fwi_cli.version import __version__

FORMAT_VERSION = 2  # the newest that this program reads
VERSIONS = {"model": 2, "inversion": 2}  # that it writes; the other kinds have 1, unless their writer says


@dataclass(frozen=True)
class Stamp:
    config: str  # the resolved TOML
    fingerprint: str  # of everything that the file's numbers depend on


@contextmanager
def creating(path: Path, kind: str, stamp: Stamp, version: int | None = None) -> Iterator[h5py.File]:
    """A new result file. HDF5 gets a Python file, so that it takes no locks and a full disk is an OSError."""
    with replacing(path) as raw, h5py.File(raw, "w") as file:
        file.attrs.update(
            format=f"fwi-cli {kind}",
            format_version=version or VERSIONS.get(kind, 1),
            fwi_version=__version__,
            config=stamp.config,
            fingerprint=stamp.fingerprint,
        )
        yield file


@contextmanager
def opening(path: Path, *kinds: str) -> Iterator[h5py.File]:
    """A result file of one of these kinds, or of any kind."""
    require_file(path)
    try:
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            found = str(file.attrs.get("format", ""))
            if not found.startswith("fwi-cli ") or (kinds and found.removeprefix("fwi-cli ") not in kinds):
                raise InputError(f"{path} is not an fwi-cli {' or '.join(kinds) or 'result'} file")
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {file.attrs['format_version']}, and this program reads up to "
                    f"{FORMAT_VERSION}\n  Upgrade fwi-cli."
                )
            yield file
    except (OSError, KeyError) as error:
        raise InputError(f"{path} is damaged or cut off ({error})\n  Restore it, or move it away.") from None


def stamp_of(file: h5py.File) -> Stamp:
    return Stamp(str(file.attrs["config"]), str(file.attrs["fingerprint"]))


def add_axis(file: h5py.File, name: str, values: ArrayLike, units: str) -> None:
    add_dataset(file, name, values, units).make_scale(name.rpartition("/")[2])


def add_dataset(file: h5py.File, name: str, values: ArrayLike | Stored, units: str, *axes: str) -> Any:
    """`Stored` values are left for the caller to fill in."""
    contents = {"shape": values.shape, "dtype": values.dtype} if isinstance(values, Stored) else {"data": values}
    dataset = file.create_dataset(name, **contents)
    dataset.attrs["units"] = units
    for index, axis in enumerate(axes):
        dataset.dims[index].attach_scale(file[axis])
    return dataset


def kind_of(path: Path) -> str | None:
    """Such as "data", if it is a result file."""
    try:
        with opening(path) as file:
            return str(file.attrs["format"]).removeprefix("fwi-cli ")
    except InputError:
        return None
