"""Where a command's results go: its folder, and whoever is watching."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from fwi_cli.compute.assistant import Assistant
from fwi_cli.compute.workers import single_threaded_blas
from fwi_cli.errors import InputError
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.experiment.traces import data_sources
from fwi_cli.inversion.loop import Row
from fwi_cli.io import folder as folders
from fwi_cli.io import hdf5
from fwi_cli.io.atomic import write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Progress(NamedTuple):
    row: Row
    steps: int  # taken in its stage
    iterations: int  # that the stage may take
    stages: int
    share_done: float
    seconds_left: float | None
    ending: str | None  # None while its stage goes on; then why that ended early, or nothing


class Watcher:
    """Is told of progress. This one says nothing."""

    def say(self, text: str) -> None:
        pass

    def progress(self, progress: Progress) -> None:
        pass

    def close(self) -> None:
        pass


def default_folder(config: Path) -> Path:
    return Path("runs") / config.stem


@dataclass(frozen=True)
class Output:
    folder: Path
    title: str
    data_files: set[Path]  # which must never be replaced or moved
    watcher: Watcher
    assistant: Assistant | None = None  # who draws the figures
    drawn: list[str] = field(default_factory=list)  # the names of the figures so far

    @classmethod
    def of(cls, experiment: Experiment, folder: Path, watcher: Watcher) -> "Output":
        sources = data_sources(experiment.config.data, experiment.files)
        return cls(folder, experiment.title, {each.resolve() for each in sources if isinstance(each, Path)}, watcher)

    def say(self, text: str) -> None:
        self.watcher.say(text)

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

    def is_input(self, name: str) -> bool:
        return (self.folder / name).resolve() in self.data_files

    def place_for(self, name: str, stamp: hdf5.Stamp) -> Path:
        """The path of a result file, after any other experiment's has been moved out of the way."""
        if self.is_input(name):
            raise InputError(
                f"{self.folder / name} is one of data.files, and would be replaced\n  Choose another folder with --out."
            )
        if (self.folder / name).exists() and not self.holds(name, stamp):
            self.say(f"Moved an earlier, different {name} to {folders.set_aside(self.folder, [name])}")
        return self.folder / name

    def save(self, name: str, content: "Figure | str") -> None:
        """A text goes to the file `name`, and a figure to figures/`name`.png."""
        if isinstance(content, str):
            return write_text(self.folder / name, content)
        from fwi_cli.report import canvas

        canvas.entitle(content, self.title)
        self.drawn.append(name)
        arguments = content, self.folder / "figures" / f"{name}.png"
        if self.assistant:
            return self.assistant.give(canvas.save, *arguments)
        return canvas.save(*arguments)
