"""What an experiment's file, and the files that it names, hold: all but a start that is made from the data."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from fwi_cli.config import parser
from fwi_cli.config.data import Mute
from fwi_cli.config.schema import Config
from fwi_cli.config.starts import Tomography
from fwi_cli.earth.grid import Grid, Model
from fwi_cli.errors import InputError, concerning, warn
from fwi_cli.experiment import equations, mapping
from fwi_cli.experiment.budget import Budget
from fwi_cli.experiment.models import Purpose, build_models
from fwi_cli.experiment.observations import Observations, build_observations, read_spectra
from fwi_cli.experiment.positions import Line, Points, SharedLine, map_points, require_lengths
from fwi_cli.experiment.station_tables import located
from fwi_cli.experiment.traces import data_sources, open_field_traces
from fwi_cli.io.curves import read_ground
from fwi_cli.io.picks import read_picks
from fwi_cli.io.records import holds_spectra
from fwi_cli.io.sources import Files
from fwi_cli.io.text import read_text

UNNAMED = Path("experiment")  # one that came as a mapping


class Described(NamedTuple):
    """An experiment's file, checked; and none of those that it names."""

    path: Path
    config: Config
    files: Files

    def completed(self, defaults: dict[str, Any]) -> "Described":
        """With those keys of a document that it lacks."""
        return (
            self._replace(config=parser.checked(parser.merged(defaults, parser.as_given(self.config))))
            if defaults
            else self
        )


@dataclass(frozen=True, eq=False)
class Inputs:
    path: Path
    config: Config
    files: Files
    grid: Grid
    true: Model  # empty without [model.true]
    initial: Model  # only what [model.initial] gives
    observations: Observations | None
    budget: Budget
    line: SharedLine
    notes: list[str]  # what was read and assumed; later steps add theirs


@contextmanager
def reading(path: Path, config: Config) -> Iterator[None]:
    """Errors name the experiment; and if a file is missing, where to get it."""
    try:
        with concerning(path):
            yield
    except InputError as error:
        missing = config.files_from and " does not exist\n" in str(error)
        raise InputError(f"{error}\n  {config.files_from}" if missing else str(error)) from None


def read_config(source: Path | Mapping[str, Any], settings: Sequence[str]) -> Described:
    path = source if isinstance(source, Path) else UNNAMED
    with concerning(path):
        document, arrays = (
            (parser.document_of(read_text(path)), {}) if isinstance(source, Path) else mapping.split(source)
        )
        return Described(path, parser.checked(document, settings), Files(path.parent, arrays))


def read_inputs(described: Described, purpose: Purpose, remote: bool = False) -> Inputs:
    (path, config, files), budget = described, Budget(described.config.numerics, remote)
    notes: list[str] = []
    with reading(path, config):
        sources, observations = data_sources(config.data, files), None
        in_time = sources and not holds_spectra(sources[0])
        traces = open_field_traces(config.data, sources, files, budget) if config.data and in_time else None
        line = shared_line(config, files, map_points(traces.headers) if traces else None)
        grid, true, initial = build_models(config, files, budget, line, purpose, notes)
        config = equations.with_domain(config, grid)
        equations.check_parameters(config, grid)
        if traces:
            observations = build_observations(traces, config, grid, line, budget)
        elif config.data:
            with concerning("data.files"):
                observations = read_spectra(
                    config.data, sources, list(map(str, config.survey.components or ())), budget
                )
    return Inputs(path, config, files, grid, true, initial, observations, budget, line, notes)


def shared_line(config: Config, files: Files, recorded: Points | None) -> SharedLine:
    return functools.cache(functools.partial(_line, config, files, recorded))


def _line(config: Config, files: Files, recorded: Points | None) -> Line | None:
    """That of the first of the records, the picks and the ground to have map coordinates. Unpicked stations count."""
    if recorded is not None and (line := Line.through(recorded)):
        require_lengths(recorded, config.grid.spacing)
        return line
    start, surface, mute = config.model.initial.vp, config.grid.surface, config.processing and config.processing.mute
    picks = [each.picks for each in (start, mute) if isinstance(each, Tomography | Mute) and each.picks]
    found = [(name, map_points(located(read_picks(files[name]), config.data, files))) for name in picks]
    if surface and surface.file:
        found.append((surface.file, map_points(read_ground(files[surface.file]).columns, ("",))))
    for name, points in found:
        if line := Line.through(points):
            if line.axis is not None and (config.data or config.survey.sources):
                warn(f"{name} has map coordinates and the survey has none, so x = 0 is put at its first station")
            return line
    return None
