"""What a worker keeps between its tasks. It asks the command for each thing when it first needs it."""

import io
import pickle
import queue
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import psutil

from fwi_cli.compute.workers import Once, Workers
from fwi_cli.errors import RunError

KEPT_SHARE = 0.25  # of a worker's memory: data beyond that are fetched each time that they are needed
ASK_AGAIN_SECONDS = 120


def topic_of(command: str) -> str:
    """Of the workers' questions. Under the client's own name, Dask would write to it once it has closed."""
    return f"fwi-{command}"


class Answer(NamedTuple):
    pickled: bytes
    nbytes: int  # once its files are read
    residents: dict[int, bytes]  # those that it names, and that the worker has not had


class _Shelf:
    """The pieces of one `Shares`. One that a whole round did not use has gone to another worker, and is dropped."""

    def __init__(self) -> None:
        self.round, self.used, self.unused = -1, dict[str, Once](), dict[str, Once]()

    def entry(self, round_number: int, key: str, new: Once) -> Once:
        if round_number != self.round:
            self.round, self.used, self.unused = round_number, {}, self.used
        return self.used.setdefault(key, self.unused.pop(key, new))

    @property
    def nbytes(self) -> int:
        return sum(entry.made[0][1] for entry in (*self.used.values(), *self.unused.values()) if entry.made)


class _Pieces(NamedTuple):
    """A `Shares`, as a worker sees it."""

    holdings: "Holdings"
    name: int

    def __getitem__(self, key: Any) -> Any:
        return self.holdings.piece(self.name, key)


class Holdings:
    """For one `command`, on one Dask `worker`. Its tasks run one at a time, each on all the `threads`."""

    def __init__(self, worker: Any, command: str, threads: Workers) -> None:
        self._worker, self._command, self.threads = worker, command, threads
        self._room = KEPT_SHARE * (worker.memory_manager.memory_limit or psutil.virtual_memory().total)
        self._residents, self._pickles = dict[int, Once](), dict[int, bytes]()
        self._shelves = defaultdict[int, _Shelf](_Shelf)
        self._waiting: dict[int, queue.SimpleQueue[Answer | Exception]] = {}
        self._lock, self._task, self._round, self._function = threading.Lock(), None, -1, None
        self.questions = 0

    def begin(self, round_number: int, freed: Iterable[int], function: Callable[[], bytes]) -> Any:
        """A task of a round, whose function this returns. The `freed` names are not needed again."""
        for name in freed:
            for held in (self._residents, self._pickles, self._shelves):
                held.pop(name, None)
        self._task = self._worker.state.tasks.get(self._worker.get_current_task())
        if round_number != self._round:
            self._round, self._function = -1, None
            self._round, self._function = round_number, self._unpickled(function())
        return self._function

    def require_wanted(self) -> None:
        if self._task is None or self._task.state != "executing":
            raise RunError("the command no longer waits for this task")

    @property
    def nbytes(self) -> int:
        """Of the pieces."""
        with self._lock:
            return sum(shelf.nbytes for shelf in self._shelves.values())

    def piece(self, name: int, key: Any) -> Any:
        with self._lock:
            entry = self._shelves[name].entry(self._round, repr(key), Once(self._fetched, name, key))
        known, (value, _) = bool(entry.made), entry()
        if not known and self.nbytes > self._room:
            with self._lock:
                self._shelves[name].used.pop(repr(key), None)
        return value

    def receive(self, ticket: int, answer: Answer | Exception) -> None:
        if isinstance(answer, Answer):
            self._pickles |= answer.residents
        if waiting := self._waiting.get(ticket):
            waiting.put(answer)

    def _fetched(self, name: int, key: Any) -> tuple[Any, int]:
        with self._lock:
            self.questions = ticket = self.questions + 1
            self._waiting[ticket] = waiting = queue.SimpleQueue[Answer | Exception]()
        question, asked = {"worker": self._worker.address, "question": pickle.dumps((ticket, name, key))}, None
        try:
            while True:
                if asked is None or time.monotonic() > asked + ASK_AGAIN_SECONDS:
                    self._worker.log_event(topic_of(self._command), question)
                    asked = time.monotonic()
                try:
                    answer = waiting.get(timeout=1)
                    break
                except queue.Empty:
                    self.require_wanted()
        finally:
            del self._waiting[ticket]
        if isinstance(answer, Exception):
            raise answer
        return self._unpickled(answer.pickled), answer.nbytes

    def _resident(self, name: int) -> Any:
        pickled = self._pickles.pop(name, None)
        return self._unpickled(pickled) if pickled else self._fetched(name, None)[0]

    def _named(self, reference: tuple[str, int]) -> Any:
        kind, name = reference
        if kind == "resident":
            return self._residents.setdefault(name, Once(self._resident, name))()
        return _Pieces(self, name) if kind == "shares" else self.threads

    def _unpickled(self, pickled: bytes) -> Any:
        named = self._named

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, reference: Any) -> Any:
                return named(reference)

        return Unpickler(io.BytesIO(pickled)).load()
