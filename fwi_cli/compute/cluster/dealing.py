"""Which worker gets which items."""

import bisect
import heapq
import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

WORTH_MOVING = 1.1  # times as long as a new deal would take: until then items stay where their data are
HALVINGS = 24
FEW = 16  # items: these are dealt by their costs alone

Speeds = Mapping[str, float]  # by the worker's address


class Dealing:
    """Each worker gets a run of items, as neighbours need the same part of the model, and keeps them."""

    def __init__(self, costs: Sequence[float]) -> None:
        self.costs, self._owners = costs, dict[int, str]()
        self._speeds: Speeds = {}  # of the last deal

    def hands(self, speeds: Speeds, numbers: Iterable[int]) -> dict[str, list[int]]:
        """Those of the items' `numbers` that each of today's workers has."""
        if speeds != self._speeds:
            self._speeds, self._owners = speeds, self._dealt(speeds)
        hands = defaultdict(list)
        for number in numbers:
            hands[self._owners[number]].append(number)
        return dict(hands)

    def _dealt(self, speeds: Speeds) -> dict[int, str]:
        kept = {number: owner for number, owner in self._owners.items() if owner in speeds}
        new = [self._in_runs(speeds), *([self._completed({}, speeds)] if len(self.costs) <= FEW else [])]
        best = min(new, key=lambda owners: self._longest(owners, speeds))
        kept = self._completed(kept, speeds) if kept else best
        return best if self._longest(kept, speeds) > WORTH_MOVING * self._longest(best, speeds) else kept

    def _times(self, owners: Mapping[int, str], speeds: Speeds) -> dict[str, float]:
        times = dict.fromkeys(speeds, 0.0)
        for number, owner in owners.items():
            times[owner] += self.costs[number] / speeds[owner]
        return times

    def _longest(self, owners: Mapping[int, str], speeds: Speeds) -> float:
        return max(self._times(owners, speeds).values())

    def _in_runs(self, speeds: Speeds) -> dict[int, str]:
        """Those that end soonest, by bisection on that time."""
        workers, done = sorted(speeds), [0.0, *itertools.accumulate(self.costs)]  # a machine's workers are neighbours

        def cuts(time: float) -> list[int]:
            def end(start: int, worker: str) -> int:
                return bisect.bisect(done, done[start] + time * speeds[worker]) - 1

            return list(itertools.accumulate(workers, end, initial=0))

        short, enough = 0.0, 2 * done[-1] / max(speeds.values())
        for _ in range(HALVINGS):
            time = (short + enough) / 2
            short, enough = (short, time) if cuts(time)[-1] == len(self.costs) else (time, enough)
        runs = zip(workers, itertools.pairwise(cuts(enough)), strict=True)
        return {number: worker for worker, ends in runs for number in range(*ends)}

    def _completed(self, owners: Mapping[int, str], speeds: Speeds) -> dict[int, str]:
        """The dearest item that has no owner goes to the worker that is free first, and so on."""
        owners, usual = dict(owners), float(np.mean(self.costs))
        ends = sorted((time + usual / speeds[worker], worker) for worker, time in self._times(owners, speeds).items())
        for number in sorted(set(range(len(self.costs))) - set(owners), key=lambda each: (-self.costs[each], each)):
            end, owners[number] = ends[0]
            heapq.heapreplace(ends, (end + self.costs[number] / speeds[owners[number]], owners[number]))
        return owners
