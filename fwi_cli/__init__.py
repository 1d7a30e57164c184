"""Seismic full-waveform inversion.

The names in `__all__`, and `fwi_cli.torch.misfit`, are the whole public interface; the rest is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fwi_cli.errors import ExperimentWarning, InputError, RunError
from fwi_cli.version import __version__

if TYPE_CHECKING:
    from fwi_cli.api import forward, invert, jacobian, load, objective, open_result
    from fwi_cli.io.records import Data

__all__ = [
    "Data",
    "ExperimentWarning",
    "InputError",
    "RunError",
    "__version__",
    "forward",
    "invert",
    "jacobian",
    "load",
    "objective",
    "open_result",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `fwi --help` does not wait for numba.
    if name == "torch":
        return importlib.import_module("fwi_cli.torch")
    if name in __all__:
        return getattr(importlib.import_module("fwi_cli.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
