"""The one place that spreads work: over threads, and through `cluster` over machines."""

import functools
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from fwi_cli.compute.limits import available_cores
from fwi_cli.compute.sums import tree_sum
from fwi_cli.errors import InputError

MOST_WORKERS = 4096

Item = TypeVar("Item")
Result = TypeVar("Result")
Window = tuple[slice, ...]  # the nodes of a part of a grid, along each axis
Fields = dict[str, NDArray[Any]]


class Resident:
    """Marks what serves many evaluations unchanged, and so goes to a cluster's workers only once."""


class Shares(Generic[Result]):
    """Something large, in pieces that are made by their keys. A cluster's worker gets only those that it uses, once."""

    def __init__(self, piece: Callable[[Any], Result]) -> None:
        self._piece = piece

    def __getitem__(self, key: Any) -> Result:
        return self._piece(key)


class Windows(NamedTuple):
    """Some models, of which each item needs a window. A function then takes those after its item."""

    models: Sequence[Fields]
    windows: Sequence[Window]
    costs: Sequence[float]  # of the items, in any unit

    def cropped(self, window: Window) -> list[Fields]:
        return [{name: field[window] for name, field in model.items()} for model in self.models]


class Once(Generic[Result]):
    """A value that each process makes for itself, when it is first wanted. Only the recipe is sent to a cluster."""

    def __init__(self, make: Callable[..., Result], *arguments: Any) -> None:
        self._recipe, self._lock, self.made = (make, *arguments), threading.Lock(), list[Result]()

    def __reduce__(self) -> Any:
        return Once, self._recipe

    def __call__(self) -> Result:
        with self._lock:
            self.made = self.made or [self._recipe[0](*self._recipe[1:])]
        return self.made[0]


class _Job(Generic[Item, Result]):
    """The items of one `map` call, which the caller and any idle thread take in order."""

    def __init__(self, function: Callable[[Item], Result], items: Sequence[Item]) -> None:
        self.function = function
        self.results: deque[Future[Result]] = deque(Future() for _ in items)
        self.waiting = deque(zip(items, self.results, strict=True))

    def run_one(self) -> bool:
        """Run the next item. False when none is left."""
        try:
            item, result = self.waiting.popleft()
        except IndexError:
            return False
        try:
            result.set_result(self.function(item))
        except BaseException as error:
            result.set_exception(error)
            self.waiting.clear()
            if not isinstance(error, Exception):
                raise
        return True


class Workers:
    """`count` threads, the caller among them. Results keep their order, so sums do not depend on `count`.

    A task may call `map` again: a thread that has run out of frequencies then helps with another's shots.
    """

    remote = False  # whether `spread` and `total` run in other processes

    def __init__(self, count: int | None = None) -> None:
        if count is not None and not 1 <= count <= MOST_WORKERS:
            raise InputError(f"--workers {count}: must be from 1 to {MOST_WORKERS}")
        self.count = count or available_cores()
        self._helpers = ThreadPoolExecutor(self.count - 1, "fwi") if self.count > 1 else None
        self._jobs: list[_Job] = []
        self._changed = threading.Condition()

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield `function(item)` for each item, in order, as they finish."""
        items = list(items)
        if self._helpers is None or len(items) < 2:
            yield from map(function, items)
            return
        job = _Job(function, items)
        with self._changed:
            self._jobs.append(job)
            self._changed.notify_all()
        for _ in range(min(self.count, len(items)) - 1):
            self._helpers.submit(self._drain, job)
        try:
            while job.results:
                result = job.results.popleft()
                while not result.done():
                    if not self._run_one(job):
                        self._help_or_wait(job, result)
                yield result.result()
        finally:
            job.waiting.clear()
            with self._changed:
                self._jobs.remove(job)

    def spread(
        self, function: Callable[..., Result], items: Iterable[Any], windows: Windows | None = None
    ) -> Iterator[Result]:
        """`map` for a solver's shots or frequencies. These may run on other machines, so they only return values."""
        if windows is None:
            return self.map(function, items)
        return self.map(lambda at: function(at[0], *windows.cropped(at[1])), zip(items, windows.windows, strict=True))

    def total(
        self, function: Callable[..., tuple[Any, ...]], items: Iterable[Any], windows: Windows | None = None
    ) -> list[Any]:
        """The sums of `spread`'s tuples, term by term."""
        return tree_sum(self.spread(function, items, windows))

    def share(self, files: Collection[Path]) -> bool:
        """Whether `spread` runs in other processes, which all see these files."""
        return False

    @contextmanager
    def in_background(self) -> Iterator[Callable[[Callable[[], object]], None]]:
        """Gives a function that gives a chore to another of these threads, once the last is done. All end with it."""
        pending: list[tuple[Future, Callable[[], object]]] = []

        def finish() -> None:
            while pending:
                future, chore = pending.pop()
                if future.cancel():  # the others are all busy
                    chore()
                else:
                    _outlasting_interrupts(future)

        def submit(chore: Callable[[], object]) -> None:
            finish()
            if self._helpers:
                pending.append((self._helpers.submit(chore), chore))
            else:
                chore()

        try:
            yield submit
        finally:
            finish()

    def aside(self, chore: Callable[[], object]) -> None:
        """Give a chore to another of these threads, and do not wait for it."""
        assert self._helpers
        self._helpers.submit(chore)

    def close(self) -> None:
        pass

    def run(self, function: Callable[[Item], object], items: Iterable[Item]) -> None:
        """`map` for functions that work in place."""
        deque(self.map(function, items), maxlen=0)

    def _run_one(self, job: _Job) -> bool:
        ran = job.run_one()
        if ran:
            with self._changed:
                self._changed.notify_all()
        return ran

    def _drain(self, job: _Job) -> None:
        while self._run_one(job):
            pass

    def _help_or_wait(self, job: _Job, result: Future[Result]) -> None:
        # Only younger jobs: an older one could start a second frequency on top of this thread's first.
        with self._changed:
            younger = [other for other in self._jobs[self._jobs.index(job) + 1 :] if other.waiting]
            if not younger and not result.done():
                self._changed.wait()
        if younger:
            self._run_one(younger[0])


def _outlasting_interrupts(future: Future) -> None:
    try:
        future.result()
    finally:
        wait([future])


@functools.cache
def _blas_libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (the controller knows only libraries that are already loaded)

    return ThreadpoolController()


def single_threaded_blas() -> AbstractContextManager:
    """BLAS threads inside worker threads fight for the cores, and make sums depend on their number."""
    return _blas_libraries().limit(limits=1)
