"""The program `fwi`: its commands, and how failures become messages and exit statuses."""

import functools
import os
import signal
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from fwi_cli.cli import (
    appraise,
    check,
    compare,
    convert,
    forward,
    init,
    inspect,
    invert,
    logs,
    migrate,
    model,
    schema,
    spectrum,
)
from fwi_cli.errors import InputError, RunError
from fwi_cli.version import __version__

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"fwi {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Seismic full-waveform inversion from one TOML file. Start with `fwi init`."""


def _with_exit_status(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**options: Any) -> None:
        try:
            return command(**options)
        except InputError as error:
            status, message = 2, f"error: {error}"
        except RunError as error:
            status, message = 1, f"error: {error}"
        except BrokenPipeError:
            raise
        except (OSError, MemoryError) as error:
            cause = error if isinstance(error, OSError) else "out of memory; lower numerics.memory or --workers"
            status, message = 1, f"error: {cause}\n  Finished iterations are kept: run the command again to go on."
        except KeyboardInterrupt:
            status, message = 130, "Interrupted. Finished iterations are kept: run the command again to go on."
        print(message, file=sys.stderr)
        raise typer.Exit(status)

    return run


for _command in (
    init.init,
    inspect.inspect,
    check.check,
    model.model,
    forward.forward,
    invert.invert,
    appraise.appraise,
    logs.logs,
    spectrum.spectrum,
    migrate.migrate,
    compare.compare,
    convert.convert,
    schema.schema,
):
    app.command()(_with_exit_status(_command))


def main() -> None:
    # Before NumPy loads, so that BLAS starts no threads of its own: --workers bounds them all.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
    sys.setswitchinterval(2e-4)  # or a solver's thread waits 5 ms after each kernel, while another saves the result
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    app(prog_name="fwi")
