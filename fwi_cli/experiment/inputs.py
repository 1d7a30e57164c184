"""What an experiment's file, and the files that it names, hold: all but a start that is made from the data."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fwi_cli.config import parser
from fwi_cli.config.schema import Config
from fwi_cli.earth.grid import Grid, Model
from fwi_cli.errors import InputError, concerning
from fwi_cli.experiment import equations, mapping
from fwi_cli.experiment.budget import Budget
from fwi_cli.experiment.models import build_models
from fwi_cli.experiment.observations import Observations, read_observed
from fwi_cli.io.sources import Files
from fwi_cli.io.text import read_text

UNNAMED = Path("experiment")  # one that came as a mapping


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


@contextmanager
def reading(path: Path, config: Config) -> Iterator[None]:
    """Errors name the experiment; and if a file is missing, where to get it."""
    try:
        with concerning(path):
            yield
    except InputError as error:
        missing = config.files_from and " does not exist\n" in str(error)
        raise InputError(f"{error}\n  {config.files_from}" if missing else str(error)) from None


def read_inputs(source: Path | Mapping[str, Any], settings: Sequence[str]) -> Inputs:
    path = source if isinstance(source, Path) else UNNAMED
    with concerning(path):
        document, arrays = (
            (parser.document_of(read_text(path)), {}) if isinstance(source, Path) else mapping.split(source)
        )
        config = parser.checked(document, settings)
    files, budget = Files(path.parent, arrays), Budget(config.numerics)
    with reading(path, config):
        grid, true, initial = build_models(config, files, budget)
        config = equations.with_domain(config, grid)
        equations.check_parameters(config, grid)
        return Inputs(path, config, files, grid, true, initial, read_observed(config, files, grid, budget), budget)
