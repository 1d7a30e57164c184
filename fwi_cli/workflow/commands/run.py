"""A command's plan, its folder, and whoever is watching."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from fwi_cli.compute.workers import single_threaded_blas
from fwi_cli.errors import InputError
from fwi_cli.inversion.loop import Row
from fwi_cli.io import folder as folders
from fwi_cli.io import hdf5
from fwi_cli.workflow.loading.observations import data_paths
from fwi_cli.workflow.plans.plan import Plan

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Watcher:
    """Is told of progress. This one says nothing."""

    def say(self, text: str) -> None:
        pass

    def progress(self, row: Row, iteration_in_stage: int, share_done: float) -> None:
        pass

    def close(self) -> None:
        pass


def default_folder(config: Path) -> Path:
    return Path("runs") / config.stem


@dataclass(frozen=True)
class Run:
    plan: Plan
    folder: Path
    watcher: Watcher

    @contextmanager
    def writing(self) -> Iterator[None]:
        with folders.writing_to(self.folder), single_threaded_blas():
            yield

    def holds(self, name: str, stamp: hdf5.Stamp) -> bool:
        """Whether the result file `name` is there, readable, and of this experiment."""
        try:
            with hdf5.opening(self.folder / name) as file:
                return hdf5.stamp_of(file).fingerprint == stamp.fingerprint
        except InputError:
            return False

    def reads(self, name: str) -> bool:
        """Whether the folder's file `name` is one of the experiment's data files."""
        experiment = self.plan.experiment
        return (self.folder / name).resolve() in map(
            Path.resolve, data_paths(experiment.config, experiment.path.parent)
        )

    def place_for(self, name: str, stamp: hdf5.Stamp) -> Path:
        """The path of a result file, after any other experiment's has been moved out of the way."""
        if self.reads(name):
            raise InputError(
                f"{self.folder / name} is one of data.files, and would be replaced\n  Choose another folder with --out."
            )
        if (self.folder / name).exists() and not self.holds(name, stamp):
            self.watcher.say(f"Moved an earlier, different {name} to {folders.set_aside(self.folder, [name])}")
        return self.folder / name

    def save_figure(self, name: str, figure: "Figure") -> None:
        from fwi_cli.report import canvas

        canvas.save(figure, self.plan.experiment.title, self.folder / "figures" / f"{name}.png")
