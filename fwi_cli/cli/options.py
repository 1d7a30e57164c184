"""The options that commands share, and the run that they describe."""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from fwi_cli.errors import concerning


def option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@contextmanager
def _start_run(
    anew: bool,
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The experiment's TOML file.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder of results. Default: runs/<name>.")
    ] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the file. Repeatable.")
    ] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Threads to use. Default: every core.")] = None,
    scheduler: Annotated[str | None, option("ADDRESS", "A Dask scheduler, to run on its workers.")] = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print only warnings and errors.")] = False,
) -> Iterator[Any]:
    from fwi_cli.cli.progress import watcher_for
    from fwi_cli.workflow.commands.run import Run, default_folder
    from fwi_cli.workflow.plans.planning import make_plan, make_workers
    from fwi_cli.workflow.starts.making import load_experiment

    folder = out or default_folder(config)
    kept = None if anew else folder / "model.h5"
    with closing(make_workers(workers, scheduler)) as team:
        plan = make_plan(load_experiment(config, settings or (), team, kept, id if quiet else print), team)
        with closing(watcher_for(plan, quiet)) as watcher, concerning(config):
            yield Run(plan, folder, watcher)


def on_experiment(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the shared options. Its first argument receives the `Run`; the rest are its own options."""
    shared = dict(list(inspect.signature(_start_run).parameters.items())[1:])
    own = list(inspect.signature(command).parameters.values())[1:]

    @functools.wraps(command)
    def with_options(**options: Any) -> None:
        # These make a start from the data again, with its figures. Others take the one that the folder holds.
        anew = command.__name__ == "model" or options.get("restart", False)
        with _start_run(anew, **{name: options.pop(name) for name in shared}) as run:
            command(run, **options)

    parameters = [*shared.values(), *own]
    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_options
