"""The functions that run on a cluster's workers."""

import copy
import functools
import gc
import pickle
import threading
import time
from collections.abc import Collection
from typing import Any, NamedTuple

import distributed

from fwi_cli.compute.cluster.holdings import Answer, Holdings
from fwi_cli.compute.cluster.identity import own_identity, require_same
from fwi_cli.compute.cluster.tiles import Tile, Tiling
from fwi_cli.compute.sums import SumTree
from fwi_cli.compute.workers import Window, Workers, single_threaded_blas

HOLDINGS: dict[tuple[str, str], Holdings] = {}  # by the worker's address, and the command
_starting = threading.Lock()


class Order(NamedTuple):
    """Some items of a round. The parcels that go with it are the slices of its function, and then its `tiles`."""

    command: str
    round: int
    summed: bool
    items: dict[int, Any]  # by their numbers
    windows: dict[int, Window]
    tiling: Tiling | None
    tiles: list[Tile]
    freed: Collection[int]


class Done(NamedTuple):
    results: Any  # a `SumTree`, or each item's by its number
    seconds: dict[str, float]  # by worker, unless it had to wait for the command


@functools.cache
def _threads(worker: str, count: int) -> tuple[Workers, Any]:
    single_threaded_blas()  # for good: it is never left
    return Workers(count), threading.Lock()


def work(identity: str, pickled: bytes, *parcels: bytes) -> Done:
    worker = distributed.get_worker()
    require_same(worker.address, own_identity(), identity)
    order: Order = pickle.loads(pickled)
    with _starting:
        threads, alone = _threads(worker.address, worker.state.nthreads)
        if (worker.address, order.command) not in HOLDINGS:
            HOLDINGS[worker.address, order.command] = Holdings(worker, order.command, threads)
        holdings, slices = HOLDINGS[worker.address, order.command], len(parcels) - len(order.tiles)
    with alone:
        start, questions = time.monotonic(), holdings.questions
        function = holdings.begin(order.round, order.freed, lambda: b"".join(parcels[:slices]))
        tiles = dict(zip(order.tiles, map(pickle.loads, parcels[slices:]), strict=True))

        def run(number: int) -> tuple[int, Any]:
            holdings.require_wanted()
            models = order.tiling.joined(tiles, order.windows[number]) if order.tiling else ()
            return number, function(order.items[number], *models)

        results = (SumTree if order.summed else dict)(threads.map(run, order.items))
        return Done(results, {worker.address: time.monotonic() - start} if holdings.questions == questions else {})


def added(numbers: range, *parts: Done) -> Done:
    """The sums of some `numbers`. They go into copies, as Dask may need a part again."""
    tree = SumTree()
    for part in parts:
        tree.take(copy.deepcopy(part.results), numbers)
    return Done(tree, {worker: seconds for part in parts for worker, seconds in part.seconds.items()})


def deliver(command: str, ticket: int, answer: Answer | Exception, dask_worker: Any) -> None:
    if holdings := HOLDINGS.get((dask_worker.address, command)):
        holdings.receive(ticket, answer)


def keep_only(commands: Collection[str]) -> None:
    """Free what the others left, whether they ended or were killed."""
    if ended := [key for key in list(HOLDINGS) if key[1] not in commands]:
        for key in ended:
            HOLDINGS.pop(key, None)
        gc.collect()
