"""One function over all its items: the tasks, what they carry, and the taking up of a lost worker's."""

import concurrent.futures
import itertools
import pickle
import threading
import uuid
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import distributed

from fwi_cli.compute.cluster import tasks
from fwi_cli.compute.cluster.dealing import Dealing
from fwi_cli.compute.cluster.identity import RESUME, own_identity
from fwi_cli.compute.cluster.roster import Roster
from fwi_cli.compute.cluster.supply import Supply
from fwi_cli.compute.cluster.tiles import Tiling
from fwi_cli.compute.workers import Windows
from fwi_cli.errors import RunError, warn

POLL_SECONDS = 1.0
BRANCHES = 4  # of the tree of sums. So few tasks are also sent all that they need, and are summed by the command
SLICE_BYTES, MOST_SLICES = 2**22, 16  # of a function that holds a whole model, so that many workers pass it on
MOST_KILLS = 20  # of workers, one after another, while they have the same item: more is no accident

_numbers = itertools.count()


@dataclass
class Link:
    """What all rounds share."""

    client: distributed.Client
    roster: Roster
    supply: Supply
    bytes_sent: int = 0  # with tasks: functions and models


class _Task(NamedTuple):
    worker: str
    numbers: list[int]
    future: distributed.Future


def tree_levels(hands: Sequence[Sequence[int]], count: int) -> Iterator[list[tuple[range, list[int]]]]:
    """The sums of so many items, from the leaves up: each one's run of numbers, and its parts in the level below.

    `SumTree` would join the same runs, so that each sum leaves one array.
    """
    size = 1 << max(BRANCHES * count // len(hands), 2).bit_length() - 1
    while len(hands) > BRANCHES:
        runs = defaultdict(list)
        for part, numbers in enumerate(hands):
            for first in {number - number % size for number in numbers}:
                runs[first].append(part)
        yield [(range(first, first + size), parts) for first, parts in runs.items()]
        hands, size = [[first] for first in runs], size * BRANCHES


class Round:
    """Tasks are tied to the workers that hold their data. So Dask cannot move a lost worker's, and this does."""

    def __init__(
        self, link: Link, function: Callable[..., Any], items: Sequence[Any], windows: Windows | None, dealing: Dealing
    ) -> None:
        self._link, self._items, self._windows, self._dealing = link, items, windows, dealing
        self._function, self._number = function, next(_numbers)  # it keeps alive all that workers may ask for
        self._tasks: list[_Task] = []
        self._losses = Counter[int]()

    def results(self) -> Generator[Any, None, None]:
        """In order. Each waits on its worker until it is wanted."""
        arrived: dict[int, Any] = {}
        try:
            self._submit(range(len(self._items)), False)
            for number in range(len(self._items)):
                while number not in arrived:
                    task = next(task for task in self._tasks if number in task.numbers)
                    if found := self._gathered([task.future], False):
                        arrived |= found[0].results
                        self._tasks.remove(task)
                        task.future.release()
                yield arrived.pop(number)
        finally:
            self._release(self._tasks)

    def total(self) -> list[Any]:
        found = None
        try:
            self._submit(range(len(self._items)), True)
            while not found:
                found = self._gathered(top := self._tree(), True)
                for future in set(top) - {task.future for task in self._tasks}:
                    future.release()  # or after a loss it would wait for ever, and keep its parts in memory
            whole, costs = tasks.added(range(len(self._items)), *found), Counter[str]()
            for task in self._tasks:
                costs[task.worker] += sum(self._dealing.costs[number] for number in task.numbers)  # type: ignore[assignment]
            self._link.roster.learn(costs, {} if self._losses else whole.seconds)
            return whole.results.total()
        finally:
            self._release(self._tasks)

    def _release(self, some: Iterable[_Task]) -> None:
        for task in list(some):
            self._tasks.remove(task)
            task.future.release()

    def _submit(self, numbers: Iterable[int], summed: bool) -> None:
        """A sum takes one task a worker. Other results are large, so their tasks have an item a thread."""
        link, cut = self._link, self._windows
        hands, threads = self._dealing.hands(link.roster.speeds(), numbers), link.roster.threads()
        tiling = cut and Tiling([[cut.windows[number] for number in hand] for hand in hands.values()])
        orders = []
        for worker, hand in hands.items():
            size, freed = len(hand) if summed else threads.get(worker, 1), link.supply.freed(worker)
            for own in (hand[first : first + size] for first in range(0, len(hand), size)):
                windows = {number: cut.windows[number] for number in own} if cut else {}
                items, tiles = {n: self._items[n] for n in own}, tiling.touched(windows.values()) if tiling else []
                order = tasks.Order(link.client.id, self._number, summed, items, windows, tiling, tiles, freed)
                orders.append((worker, order))
        for (worker, order), parcels in zip(orders, self._parcels(orders), strict=True):
            pickled = pickle.dumps(order)
            future = link.client.submit(tasks.work, own_identity(), pickled, *parcels, workers=[worker], pure=False)
            self._tasks.append(_Task(worker, list(order.items), future))

    def _parcels(self, orders: Sequence[tuple[str, tasks.Order]]) -> list[list[Any]]:
        """For each order. One that many need leaves the command once, and the workers fetch it from each other."""
        function, tiling = self._link.supply.pickled(self._function), orders[0][1].tiling
        size = max(SLICE_BYTES, -(-len(function) // MOST_SLICES))
        slices, users = range(0, len(function), size), defaultdict[Any, list[str]](list)
        for worker, order in orders:
            for key in (*slices, *order.tiles):
                users[key].append(worker)
        parcels: dict[Any, Any] = {}
        for turn, (key, workers) in enumerate(users.items()):
            if isinstance(key, int):
                parcel = function[key : key + size]
            else:
                assert self._windows and tiling  # noqa: PT018
                parcel = pickle.dumps(self._windows.cropped(tiling.window(key)), pickle.HIGHEST_PROTOCOL)
            carried = len(orders) <= BRANCHES or len(workers) == 1
            self._link.bytes_sent += len(parcel) * (len(workers) if carried else 1)
            first: dict[str, Any] = {"workers": [workers[turn % len(workers)]], "allow_other_workers": True}
            parcels[key] = (
                parcel
                if carried
                else self._link.client.submit(bytes, parcel, key=f"model-{uuid.uuid4().hex}", priority=1, **first)
            )
        return [[parcels[key] for key in (*slices, *order.tiles)] for _, order in orders]

    def _tree(self) -> list[distributed.Future]:
        """Its top."""
        futures, submit = [task.future for task in self._tasks], self._link.client.submit
        for level in tree_levels([task.numbers for task in self._tasks], len(self._items)):
            futures = [submit(tasks.added, run, *(futures[at] for at in parts), pure=False) for run, parts in level]
        return futures

    def _gathered(self, futures: list[distributed.Future], summed: bool) -> list[tasks.Done] | None:
        """None if a worker was lost meanwhile. Its items have then been given to others."""
        outcome = concurrent.futures.Future[list[tasks.Done]]()

        def gather() -> None:
            try:
                outcome.set_result(self._link.client.gather(futures))
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=gather, daemon=True).start()  # a timeout of Dask's would break off a long transfer
        while True:
            killed = False
            if concurrent.futures.wait([outcome], POLL_SECONDS).done:
                killed = isinstance(outcome.exception(), distributed.KilledWorker)  # Dask gives up after three deaths
                if not killed:
                    return outcome.result()
            present = self._link.roster.threads(now=True)
            lost = [
                task for task in self._tasks if task.worker not in present or (killed and task.future.status == "error")
            ]
            if lost or killed:
                self._take_up(lost, summed)
                return None
            self._link.roster.require_moving()

    def _take_up(self, lost: list[_Task], summed: bool) -> None:
        numbers = sorted(number for task in lost for number in task.numbers)
        self._losses.update(numbers or [-1])
        if max(self._losses.values()) > MOST_KILLS:
            raise RunError(
                f"{MOST_KILLS} workers, one after another, died of the same work\n"
                f"  Give them more memory, or lower numerics.memory to what each has. {RESUME}"
            )
        if gone := sorted({task.worker for task in lost}):
            more = f", with {len(gone) - 1} more" * (len(gone) > 1)
            warn(f"the worker at {gone[0]} is gone{more}; the others take up the work")
        self._release(lost)
        if numbers:
            self._submit(numbers, summed)
