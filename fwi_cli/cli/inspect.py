"""fwi inspect"""

from contextlib import closing

from fwi_cli.cli.options import Config, Out, Quiet, Settings, WorkerCount


def inspect(
    config: Config, out: Out = None, settings: Settings = None, workers: WorkerCount = None, quiet: Quiet = False
) -> None:
    """Draw every gather with its picks, and name suspect shots and traces. It needs only [data]."""
    from fwi_cli.cli.progress import watcher_for
    from fwi_cli.commands import inspect
    from fwi_cli.commands.output import Output, default_folder
    from fwi_cli.commands.page import reporting
    from fwi_cli.compute.workers import Workers
    from fwi_cli.errors import noting_warnings
    from fwi_cli.experiment.first_look import first_look
    from fwi_cli.experiment.inputs import read_config, reading

    described = read_config(config, settings or ())
    with (
        noting_warnings() as warnings,
        closing(Workers(workers)),
        closing(watcher_for(quiet)) as watcher,
        reading(config, described.config),
    ):
        output = Output(out or default_folder(config), described.config.title or config.stem, set(), watcher)
        with reporting("inspect", output, lambda: described.config, warnings):
            inspect.inspect(first_look(described), output)
        output.say(f"Wrote picks.csv, suspects.txt, report.html and figures/ in {output.folder}")
