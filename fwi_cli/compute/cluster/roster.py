"""The workers that a cluster has, as they come and go."""

import math
import statistics
import time
from collections.abc import Mapping
from typing import NamedTuple

import distributed

from fwi_cli.compute.cluster.identity import RESUME
from fwi_cli.errors import RunError

NO_WORKER_SECONDS, PAUSED_SECONDS = 60, 20
FRESH_SECONDS = 1.0  # for which the scheduler's last word serves
TELLING_SECONDS = 5.0  # a shorter task says little of its worker's speed


class _State(NamedTuple):
    threads: int
    status: str
    has_tasks: bool
    busy: bool


class Roster:
    def __init__(self, client: distributed.Client, address: str) -> None:
        self._client, self._address = client, address
        self._states: dict[str, _State] = {}
        self._paces: dict[str, float] = {}  # of a thread, over the usual one's
        self._asked, self._stalled = -math.inf, math.inf

    def _refresh(self) -> None:
        found = self._client.run_on_scheduler(
            lambda dask_scheduler: {
                address: (each.nthreads, each.status.name, bool(each.processing), bool(each.executing))
                for address, each in dask_scheduler.workers.items()
                if each.status.name in ("running", "paused")
            }
        )
        self._states, self._asked = {address: _State(*state) for address, state in found.items()}, time.monotonic()

    def threads(self, now: bool = False) -> dict[str, int]:
        """By worker. It waits for there to be one."""
        deadline = time.monotonic() + NO_WORKER_SECONDS
        if now or time.monotonic() > self._asked + FRESH_SECONDS:
            self._refresh()
        while not self._states:
            if time.monotonic() > deadline:
                raise RunError(
                    f"the scheduler at {self._address} has had no worker for {NO_WORKER_SECONDS} s\n"
                    f"  Start some with `dask worker {self._address}`. {RESUME}"
                )
            time.sleep(0.2)
            self._refresh()
        return {worker: state.threads for worker, state in self._states.items()}

    def speeds(self) -> dict[str, float]:
        """In usual threads. A paused worker is left out, if another runs."""
        speeds = {worker: threads * self._paces.get(worker, 1.0) for worker, threads in self.threads().items()}
        return {worker: each for worker, each in speeds.items() if self._states[worker].status == "running"} or speeds

    def learn(self, costs: Mapping[str, float], seconds: Mapping[str, float]) -> None:
        """From what some workers did in one round, and how long each took."""
        timed = [worker for worker in seconds if seconds[worker] > TELLING_SECONDS and worker in self._states]
        paces = {worker: costs[worker] / seconds[worker] / self._states[worker].threads for worker in timed}
        if len(paces) > 1:
            unit = statistics.median(pace / self._paces.get(worker, 1.0) for worker, pace in paces.items())
            self._paces |= {worker: (self._paces.get(worker, 1.0) + pace / unit) / 2 for worker, pace in paces.items()}

    def require_moving(self) -> None:
        """Call it while waiting. A paused worker does not begin its tasks."""
        idle = {worker: state for worker, state in self._states.items() if state.status == "paused" and not state.busy}
        stalled = [worker for worker, state in idle.items() if state.has_tasks or len(idle) == len(self._states)]
        self._stalled = min(self._stalled, time.monotonic()) if stalled else math.inf
        if time.monotonic() > self._stalled + PAUSED_SECONDS:
            raise RunError(
                f"the worker at {stalled[0]} is paused for lack of memory, and holds up the run\n"
                f"  Start it with a larger --memory-limit, or with fewer threads. {RESUME}"
            )
