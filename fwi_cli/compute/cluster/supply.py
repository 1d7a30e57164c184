"""The command's side of `holdings`: it names what outlives a round, and answers the workers that ask for it."""

import contextlib
import functools
import io
import itertools
import pickle
import threading
import weakref
from collections import defaultdict
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import cloudpickle
import distributed

from fwi_cli.compute.cluster import tasks
from fwi_cli.compute.cluster.holdings import Answer, topic_of
from fwi_cli.compute.reading import Reading, marks
from fwi_cli.compute.workers import Resident, Shares, Workers


def _cached(size: int, function: Callable[..., Any]) -> Any:
    return functools.lru_cache(size)(function)


class _Pickler(cloudpickle.Pickler):
    """It leaves out, and notes, all that has a name. `sees` says whether the worker can read some files itself."""

    def __init__(self, value: object, name_of: Callable[[object], int], sees: Callable[[set[Path]], bool]) -> None:
        super().__init__(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        self._own, self._name_of, self._sees = value, name_of, sees
        self.residents, self.read_bytes = set[int](), 0
        self.dump(value)
        self.pickled = file.getvalue()

    def persistent_id(self, value: object) -> tuple[str, int] | None:
        if isinstance(value, Workers):
            return "threads", 0
        if isinstance(value, Shares):
            return "shares", self._name_of(value)
        if not isinstance(value, Resident) or value is self._own:
            return None
        self.residents.add(name := self._name_of(value))
        return "resident", name

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Reading) and value.files and self._sees(value.files):
            self.read_bytes += value.nbytes
            return value.function, value.arguments
        if isinstance(getattr(value, "__wrapped__", None), functools.partial):  # a solver's cache starts empty
            return _cached, (value.cache_parameters()["maxsize"], value.__wrapped__)
        return super().reducer_override(value)


class Supply:
    """It answers on one thread, so the command holds one piece at a time."""

    def __init__(self, client: distributed.Client) -> None:
        self._client, self._lock, self._count = client, threading.Lock(), itertools.count(1)
        self._names: dict[int, int] = {}  # by id
        self._named = weakref.WeakValueDictionary[int, Any]()
        self._held = defaultdict[str, set[int]](set)  # the names, by worker
        self._seen: dict[tuple[str, frozenset[Path]], bool] = {}
        self._answering = ThreadPoolExecutor(1, "fwi-supply")
        self.bytes_sent = 0
        client.subscribe_topic(topic_of(client.id), lambda event: self._answering.submit(self._reply, **event[1]))

    def pickled(self, function: object) -> bytes:
        return _Pickler(function, self._name_of, lambda _: False).pickled

    def freed(self, worker: str) -> list[int]:
        """The names that it has had, and that have gone out of use since."""
        with self._lock:
            names = [name for name in self._held[worker] if name not in self._named]
            self._held[worker].difference_update(names)
        return names

    def seen_by(self, workers: Collection[str], files: Collection[Path]) -> bool:
        """Whether they all have these same files."""
        paths = list(files)
        if unknown := [worker for worker in workers if (worker, frozenset(paths)) not in self._seen]:
            found = self._client.run(marks, paths, workers=unknown, on_error="ignore")
            self._seen |= {(worker, frozenset(paths)): found.get(worker) == marks(paths) for worker in unknown}
        return all(self._seen[worker, frozenset(paths)] for worker in workers)

    def close(self) -> None:
        self._answering.shutdown(wait=False, cancel_futures=True)

    def _name_of(self, value: object) -> int:
        with self._lock:
            if id(value) not in self._names:
                self._names[id(value)] = name = next(self._count)
                self._named[name] = value
                weakref.finalize(value, self._names.pop, id(value))
            return self._names[id(value)]

    def _answer(self, worker: str, name: int, key: Any) -> Answer:
        def pack(value: object) -> _Pickler:
            return _Pickler(value, self._name_of, functools.partial(self.seen_by, [worker]))

        asked, residents = self._named[name], dict[int, bytes]()
        main = pack(asked[key] if isinstance(asked, Shares) else asked)
        wanted = set(main.residents)
        while wanted := wanted - self._held[worker] - residents.keys():
            other = pack(self._named[next_name := wanted.pop()])
            residents[next_name] = other.pickled
            wanted |= other.residents
        with self._lock:
            self._held[worker].update([name], residents)
        self.bytes_sent += len(main.pickled) + sum(map(len, residents.values()))
        return Answer(main.pickled, len(main.pickled) + main.read_bytes, residents)

    def _reply(self, worker: str, question: bytes) -> None:
        ticket, name, key = pickle.loads(question)
        answer: Answer | Exception
        try:
            answer = self._answer(worker, name, key)
        except Exception as error:  # the task raises it, and so the command does
            answer = error
        with contextlib.suppress(Exception):  # a worker that is still there asks again
            self._client.run(tasks.deliver, self._client.id, ticket, answer, workers=[worker])
