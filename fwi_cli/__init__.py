"""Seismic full-waveform inversion. The names in `__all__` are the whole public interface; the rest is private."""

from typing import TYPE_CHECKING, Any

from fwi_cli.errors import ExperimentWarning, InputError, RunError
from fwi_cli.version import __version__

if TYPE_CHECKING:
    from fwi_cli.workflow.api import invert, load, objective

__all__ = ["ExperimentWarning", "InputError", "RunError", "__version__", "invert", "load", "objective"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `fwi --help` does not wait for numba.
    if name in __all__:
        from fwi_cli.workflow import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
