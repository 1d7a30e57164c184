"""Workers whose shots and frequencies run on a Dask cluster.

A task is the function that a thread would have run, pickled, and some of its items. What outlives an evaluation is left
out of it: a worker asks for the `Resident`s, and for its own pieces of any `Shares`, and keeps them.
"""

import contextlib
import functools
import itertools
import logging
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

import distributed

from fwi_cli.compute.cluster import tasks
from fwi_cli.compute.cluster.dealing import Dealing
from fwi_cli.compute.cluster.identity import RESUME, identifier, own_identity, require_same
from fwi_cli.compute.cluster.roster import Roster
from fwi_cli.compute.cluster.rounds import Link, Round
from fwi_cli.compute.cluster.supply import Supply
from fwi_cli.compute.workers import Result, Windows, Workers
from fwi_cli.errors import InputError, RunError

CONNECT_SECONDS, CLOSE_SECONDS = 10, 2
DEALINGS = 16  # that are remembered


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
        self._address, self._dealing = address, functools.lru_cache(DEALINGS)(Dealing)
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
        self.link = Link(self._client, Roster(self._client, address), Supply(self._client))
        try:
            with self._reporting():
                self.link.roster.threads()
                for worker, theirs in self._client.run(identifier(), on_error="ignore").items():
                    require_same(worker, theirs, own_identity())
                self._free()
        except BaseException:
            self.close()
            raise

    def _free(self) -> None:
        """What the workers hold for this command, and for any that were killed."""
        commands = self._client.run_on_scheduler(lambda dask_scheduler: set(dask_scheduler.clients))
        self._client.run(tasks.keep_only, commands - {self._client.id}, on_error="ignore")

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

    def _round(self, function: Callable[..., object], items: Iterable[Any], windows: Windows | None) -> Round:
        items = list(items)
        costs = tuple(windows.costs) if windows else (1.0,) * len(items)
        return Round(self.link, function, items, windows, self._dealing(costs))

    def spread(
        self, function: Callable[..., Result], items: Iterable[Any], windows: Windows | None = None
    ) -> Iterator[Result]:
        with contextlib.closing(self._round(function, items, windows).results()) as results:
            while True:
                with self._reporting():  # and not around the yield, where the caller's own errors and warnings are
                    found = list(itertools.islice(results, 1))
                if not found:
                    return
                yield found.pop()

    def total(
        self, function: Callable[..., tuple[Any, ...]], items: Iterable[Any], windows: Windows | None = None
    ) -> list[Any]:
        with self._reporting():
            return self._round(function, items, windows).total()

    def share(self, files: Collection[Path]) -> bool:
        with self._reporting():
            return bool(files) and self.link.supply.seen_by(self.link.roster.threads(), files)

    def close(self) -> None:
        self.link.supply.close()
        with contextlib.suppress(Exception):  # the scheduler may be gone, and the run has said so
            if self._client.status == "running":
                self._free()
        with contextlib.suppress(Exception):
            self._client.close(timeout=CLOSE_SECONDS)
