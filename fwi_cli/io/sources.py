"""What stands where an experiment names a file: a path, or an array that a Python caller gave."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError


@dataclass(frozen=True, eq=False)
class InMemory:
    name: str
    values: Any  # an array; columns by their headings; or a `records.Data`

    def __str__(self) -> str:
        return self.name


Source = Path | InMemory


@dataclass(frozen=True)
class Files:
    """An experiment's, by the names that it gives them."""

    folder: Path
    arrays: Mapping[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Source:
        return InMemory(name, self.arrays[name]) if name in self.arrays else self.folder / name


def as_array(values: Any) -> NDArray[Any]:
    """A copy. A tensor leaves its graph, and a masked value becomes NaN."""
    if hasattr(values, "detach"):
        values = values.detach().cpu().numpy()
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        return np.where(values.mask, np.nan, values.data)
    try:
        return np.array(values)
    except ValueError:
        raise InputError("its rows differ in length") from None


def as_reals(values: Any, name: object) -> NDArray[np.float64]:
    array = as_array(values)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} holds values of type {array.dtype}\n  Give an array of real numbers.")
    return np.ascontiguousarray(array, float).reshape(array.shape)


def as_field(values: Any, name: object) -> NDArray[np.float64]:
    """[z, x] or [z, y, x], whatever the order of an xarray's named axes."""
    if (dims := set(getattr(values, "dims", ()))) and dims <= set("zyx"):
        values = values.transpose(*(axis for axis in "zyx" if axis in dims))
    return as_reals(values, name)


def as_text(source: InMemory) -> str:
    """The table as a file would hold it, so that one parser checks both."""
    names = [str(name) for name in source.values] if isinstance(source.values, Mapping) else []
    if names:
        columns = [np.atleast_1d(as_reals(values, source)) for values in source.values.values()]
        if len({column.shape for column in columns} - {(1,)}) > 1 or any(column.ndim > 1 for column in columns):
            raise InputError(f"{source}: its columns must be rows of numbers, all of one length")
        table = np.column_stack(np.broadcast_arrays(*columns))
    elif (table := as_reals(source.values, source)).ndim not in (1, 2) or not table.size:
        raise InputError(f"{source} has shape {list(table.shape)}\n  It must be [row] or [row, column].")
    rows = [";".join(map(repr, row)) for row in table.reshape(len(table), -1).tolist()]
    return "\n".join([";".join(names)] * bool(names) + rows)
