"""Workers whose shots and frequencies run on a Dask cluster.

A task is the function that a thread would have run, pickled. What outlives an evaluation (`Resident`s: solvers, meshes
and observed data) is left out of it, and goes to each worker once, as a plugin: the scheduler gives those to workers
that join or restart too, and nothing evicts them.
"""

import contextlib
import copy
import functools
import io
import logging
import pickle
import threading
import time
import uuid
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import cloudpickle
import distributed

from fwi_cli.compute.workers import SUM_GROUP, Item, Resident, Result, Workers, single_threaded_blas, sum_each
from fwi_cli.errors import InputError, RunError

CONNECT_SECONDS, NO_WORKER_SECONDS, POLL_SECONDS = 10, 60, 2
PAUSED_SECONDS = 20
DEALT_TASKS = 3  # for each thread: up to this many are dealt out in turn
PREFIX = "fwi-cli "
RESUME = "Finished iterations are kept: run the command again to go on."

# On a worker: each resident's pickle, and then the object.
_held: dict[str, Any] = {}
_unpacking = threading.RLock()


def _identity() -> Callable[[], str]:
    """A function that is pickled whole, so that it runs on a worker with any version, or with none."""

    def identity() -> str:
        import hashlib
        import importlib.util
        import pathlib
        import sys

        if not importlib.util.find_spec("fwi_cli"):
            return "no fwi-cli"
        package, digest = importlib.import_module("fwi_cli"), hashlib.sha256()
        for path in sorted(pathlib.Path(package.__path__[0]).rglob("*.py")):
            digest.update(path.read_bytes())
        python = ".".join(map(str, sys.version_info[:2]))
        return f"fwi-cli version {package.__version__} (code {digest.hexdigest()[:8]}, Python {python})"

    return identity


def _mismatch(address: str, theirs: str, ours: str) -> RunError:
    return RunError(f"the worker at {address} has {theirs}, and this is {ours}\n  Install the same on both. {RESUME}")


@functools.cache
def _own_identity() -> str:
    return _identity()()


@functools.cache
def _own_threads() -> Workers:
    single_threaded_blas()  # for good: it is never left
    return Workers(distributed.get_worker().state.nthreads)


class _Holder(distributed.WorkerPlugin):
    def __init__(self, name: str, pickled: bytes) -> None:
        self.name, self._pickled = name, pickled

    def setup(self, worker: Any) -> None:
        _held[self.name], self._pickled = self._pickled, b""

    def teardown(self, worker: Any) -> None:
        _held.pop(self.name, None)
        _function.cache_clear()


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, name: str) -> Any:
        if name == "workers":
            return _own_threads()
        deadline = time.monotonic() + CONNECT_SECONDS
        while name not in _held and time.monotonic() < deadline:  # a worker that has only just joined
            time.sleep(0.05)
        if isinstance(_held[name], bytes):
            _held[name] = _Unpickler(io.BytesIO(_held[name])).load()
        return _held[name]


@functools.lru_cache(1)
def _function(pickled: bytes) -> Any:
    return _Unpickler(io.BytesIO(pickled)).load()


def _task(items: list[Any], pickled: bytes, identity: str) -> list[Any]:
    if _own_identity() != identity:
        raise _mismatch(distributed.get_worker().address, _own_identity(), identity)
    with _unpacking:
        function = _function(pickled)
    return list(map(function, items))


def _in_order(batches: Sequence[list[Any]]) -> list[Any]:
    """Undoes the dealing."""
    return [batch[turn] for turn in range(max(map(len, batches), default=0)) for batch in batches if turn < len(batch)]


def _added(*parts: Any) -> list[Any]:
    """Dask may need a part again, so the sums go into a copy."""
    return sum_each(iter([copy.deepcopy(parts[0]), *parts[1:]]))


def _batches_added(*batches: list[Any]) -> list[Any]:
    return _added(*_in_order(batches))


def _cached(size: int, function: Callable[..., Any]) -> Any:
    return functools.lru_cache(size)(function)


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, name_of: Callable[[Resident], str], own: object) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._name_of, self._own = name_of, own

    def persistent_id(self, value: object) -> str | None:
        if isinstance(value, Workers):
            return "workers"
        return self._name_of(value) if isinstance(value, Resident) and value is not self._own else None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(getattr(value, "__wrapped__", None), functools.partial):  # a solver's cache starts empty
            return _cached, (value.cache_parameters()["maxsize"], value.__wrapped__)
        return super().reducer_override(value)


def _check_address(address: str) -> None:
    """The client would hang on these faults, and then print a traceback."""
    try:
        distributed.comm.get_address_host_port(address)
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}\n  Write it as tcp://HOST:PORT.") from None
    security = distributed.Security()
    if (
        not security.get_connection_args("client")["ssl_context"]
        if address.startswith("tls://")
        else security.require_encryption
    ):
        raise InputError(f"--scheduler {address}: TLS needs both tls:// and certificates\n  See docs/clusters.md.")


class Cluster(Workers):
    """All but `spread` and `total` still runs on `count` threads here."""

    remote = True

    def __init__(self, address: str, count: int | None = None) -> None:
        super().__init__(count)
        self._address, self._names, self._unused = address, dict[int, str](), list[str]()
        self.bytes_sent = {"residents": 0, "tasks": 0}  # to the workers: each copy counts
        for name in ("distributed", "distributed.client", "tornado.application"):
            logging.getLogger(name).setLevel(logging.CRITICAL)  # their tracebacks would bury the one message
        try:
            _check_address(address)
            self._client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except OSError as error:
            raise RunError(
                f"cannot reach a Dask scheduler at {address} ({error.__cause__ or error})\n"
                f"  Start one with `dask scheduler`, or leave out --scheduler. {RESUME}"
            ) from None
        try:
            with self._reporting():
                self._wait_for_a_worker()
                for worker, theirs in self._client.run(_identity()).items():
                    if theirs != _own_identity():
                        raise _mismatch(worker, theirs, _own_identity())
                self._unused += self._abandoned()
        except BaseException:
            self.close()
            raise

    def _abandoned(self) -> list[str]:
        """The residents of runs that were killed."""
        plugins, clients = self._client.run_on_scheduler(
            lambda dask_scheduler: (list(dask_scheduler.worker_plugins), list(dask_scheduler.clients))
        )
        return [name for name in plugins if name.startswith(PREFIX) and name.split()[1] not in clients]

    def _wait_for_a_worker(self) -> None:
        deadline = time.monotonic() + NO_WORKER_SECONDS
        while not self._client.nthreads():
            if time.monotonic() > deadline:
                raise RunError(
                    f"the scheduler at {self._address} has had no worker for {NO_WORKER_SECONDS} s\n"
                    f"  Start some with `dask worker {self._address}`. {RESUME}"
                )
            time.sleep(0.2)

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")  # the model, once
                yield
        except (InputError, RunError):
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}".splitlines()[0]
            raise RunError(
                f"the cluster at {self._address} failed ({cause})\n"
                f"  Check that its scheduler runs, and its workers' version and memory. {RESUME}"
            ) from None

    def _pickled(self, value: object) -> bytes:
        file = io.BytesIO()
        _Pickler(file, self._name_of, value).dump(value)
        return file.getvalue()

    def _name_of(self, resident: Resident) -> str:
        if id(resident) not in self._names:
            name, pickled = f"{PREFIX}{self._client.id} {uuid.uuid4().hex}", self._pickled(resident)
            with contextlib.suppress(distributed.comm.CommClosedError):  # a worker died; the others have it
                self._client.register_plugin(_Holder(name, pickled))
            self._names[id(resident)] = name
            self.bytes_sent["residents"] += len(self._client.nthreads()) * len(pickled)
            weakref.finalize(resident, self._forget, id(resident))
        return self._names[id(resident)]

    def _forget(self, key: int) -> None:
        self._unused.append(self._names.pop(key))

    def _free_unused(self) -> None:
        while self._unused:
            with contextlib.suppress(ValueError, KeyError, distributed.comm.CommClosedError):
                self._client.unregister_worker_plugin(self._unused.pop())

    def _submitted(self, function: Callable[[Item], object], items: Iterable[Item]) -> list[Any]:
        """Futures of lists of results: a list for each item, or if they are few for each thread."""
        self._free_unused()
        pickled = self._pickled(function)
        items, threads = list(items), sum(self._client.nthreads().values())
        options: dict[str, Any] = {"identity": _own_identity(), "pure": False}
        if len(items) <= DEALT_TASKS * threads:
            # Each batch carries the model: were it shared, Dask would put so few tasks where it already is.
            count = min(threads, len(items)) if len(items) <= SUM_GROUP else len(items)
            batches = [items[first::count] for first in range(count)]
            self.bytes_sent["tasks"] += count * len(pickled)
            return self._client.map(_task, batches, [pickled] * count, **options)
        # Dask queues a group of tasks for all workers only if it draws on under five others, and counts those of
        # earlier evaluations that had the same name.
        name = uuid.uuid4().hex
        self.bytes_sent["tasks"] += min(len(items), len(self._client.nthreads())) * len(pickled)
        shared = self._client.submit(bytes, pickled, key=(f"model-{name}", 0))
        keys = [(f"task-{name}", index) for index in range(len(items))]
        return self._client.map(_task, [[item] for item in items], key=keys, pickled=shared, **options)

    def _stalled(self) -> list[str]:
        """The paused workers that do nothing, and that have tasks or leave nobody to take any."""
        workers = self._client.run_on_scheduler(
            lambda dask_scheduler: [
                (address, each.status.name == "paused", bool(each.processing), bool(each.executing))
                for address, each in dask_scheduler.workers.items()
            ]
        )
        nobody = all(paused and not busy for _, paused, _, busy in workers)
        return [address for address, paused, waiting, busy in workers if paused and not busy and (waiting or nobody)]

    def _result(self, future: Any) -> Any:
        moving = time.monotonic()
        while True:
            try:
                result = future.result(POLL_SECONDS)
            except TimeoutError:
                self._wait_for_a_worker()
                if not (paused := self._stalled()):
                    moving = time.monotonic()
                elif time.monotonic() - moving > PAUSED_SECONDS:
                    raise RunError(
                        f"the worker at {paused[0]} is paused for lack of memory, and holds up the run\n"
                        f"  Start it with a larger --memory-limit, or with fewer threads. {RESUME}"
                    ) from None
            else:
                future.release()  # a timeout's traceback would keep it on its worker until the next collection
                return result

    def spread(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        with self._reporting():
            return iter(_in_order(list(map(self._result, self._submitted(function, items)))))

    def total(self, function: Callable[[Item], tuple[Any, ...]], items: Iterable[Item]) -> list[Any]:
        with self._reporting():
            batches, submit = self._submitted(function, items), functools.partial(self._client.submit, pure=False)
            sums = [submit(_batches_added, *batches[at : at + SUM_GROUP]) for at in range(0, len(batches), SUM_GROUP)]
            return copy.deepcopy(self._result(submit(_added, *sums) if len(sums) > 1 else sums[0]))

    def close(self) -> None:
        with contextlib.suppress(Exception):  # the scheduler may be gone, and the run has said so
            if self._client.status == "running":
                self._unused += self._names.values()
                self._free_unused()
        with contextlib.suppress(Exception):
            self._client.close(timeout=POLL_SECONDS)
