"""The options that commands share, and the run that they describe."""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from fwi_cli.errors import InputError, concerning, noting_warnings

if TYPE_CHECKING:
    from fwi_cli.commands.output import Output
    from fwi_cli.compute.workers import Workers
    from fwi_cli.experiment.experiment import Experiment
    from fwi_cli.planning.plan import Plan

_PURPOSES: dict[str, Any] = {
    "model": "models",
    "logs": "models",
    "check": "inversion",
    "invert": "inversion",
    "appraise": "inversion",
}


Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="The experiment's TOML file.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The folder of results. Default: runs/<name>.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the file. Repeatable.")
]
WorkerCount = Annotated[int | None, typer.Option(metavar="N", help="Threads to use. Default: every core.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Print only warnings and errors.")]


class Run(NamedTuple):
    experiment: "Experiment"
    plan: "Plan"
    output: "Output"


def _workers(count: int | None, scheduler: str | None) -> "Workers":
    from fwi_cli.compute.workers import Workers

    if scheduler is None:
        return Workers(count)
    if not scheduler.strip():
        raise InputError("--scheduler: the address is empty\n  Write it as tcp://HOST:PORT.")
    try:
        from fwi_cli.compute.cluster import Cluster
    except ImportError:
        raise InputError('--scheduler: it needs Dask\n  In a clone, run: pip install ".[cluster]"') from None
    return Cluster(scheduler, count)


def option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@contextmanager
def _start_run(
    command: str,
    restart: bool,
    config: Config,
    out: Out = None,
    settings: Settings = None,
    workers: WorkerCount = None,
    scheduler: Annotated[str | None, option("ADDRESS", "A Dask scheduler, to run on its workers.")] = None,
    quiet: Quiet = False,
) -> Iterator[Run]:
    from fwi_cli.cli.progress import watcher_for
    from fwi_cli.commands.output import Output, default_folder
    from fwi_cli.commands.page import reporting
    from fwi_cli.commands.stored import plan_for
    from fwi_cli.planning.fingerprints import resolved_config
    from fwi_cli.starts.loading import load_experiment
    from fwi_cli.starts.request import Request

    folder = out or default_folder(config)
    with (
        noting_warnings() as warnings,
        closing(_workers(workers, scheduler)) as team,
        closing(watcher_for(quiet)) as watcher,
        concerning(config),
    ):
        # These make a start from the data again, with its figures. Others take the one that the folder holds.
        kept = None if restart or command == "model" else folder / "model.h5"
        request = Request(team, kept, _PURPOSES.get(command, "data"), watcher.say)
        experiment, plan = plan_for(load_experiment(config, settings or (), request), team, None if restart else folder)
        output = Output.of(experiment, folder, watcher)
        with reporting(command, output, lambda: resolved_config(experiment, plan.stages), warnings):
            yield Run(experiment, plan, output)


def on_experiment(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the shared options. Its first argument receives the `Run`; the rest are its own options."""
    shared = dict(list(inspect.signature(_start_run).parameters.items())[2:])
    own = list(inspect.signature(command).parameters.values())[1:]

    @functools.wraps(command)
    def with_options(**options: Any) -> None:
        with _start_run(
            command.__name__, options.get("restart", False), **{name: options.pop(name) for name in shared}
        ) as run:
            command(run, **options)

    parameters = [*shared.values(), *own]
    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_options
