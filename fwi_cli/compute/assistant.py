"""A second process, for chores that hold Python's lock: drawing figures and compiling kernels.

It works only while one of the threads waits for it, so `--workers` still bounds the cores in use. What it cannot do is
done in this process, where any error is then raised.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from fwi_cli.compute.workers import Workers

# Not multiprocessing, which would run a user's script again. It ends when its input does, as after a kill.
SERVING = """
import os, pickle, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path[:], answers = pickle.load(sys.stdin.buffer), os.dup(1)
os.dup2(2, 1)
while True:
    function, arguments = pickle.load(sys.stdin.buffer)
    function(*arguments)
    os.write(answers, b"1")
"""


class Chore(NamedTuple):
    function: Callable[..., object]
    arguments: tuple[Any, ...]
    needed: bool


class Assistant:
    """Chores are done by the end of its `with` block. They go in order, and the caller takes those left at the end."""

    def __init__(self, workers: Workers) -> None:
        self._workers, self._process = workers, None
        self._waiting, self._failed, self._busy = deque[Chore](), list[Chore](), threading.Lock()
        self._current: Chore | None = None
        if workers.count > 1 and sys.executable:
            alone = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
            pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
            with contextlib.suppress(OSError):
                self._process = subprocess.Popen([sys.executable, "-P", "-c", SERVING], env=alone, **pipes)
                self._process.stdin.write(pickle.dumps(sys.path))  # type: ignore[union-attr]

    def give(self, function: Callable[..., object], *arguments: Any, needed: bool = True) -> None:
        """One that is not `needed` only saves time, and may be left undone."""
        if self._process:
            self._waiting.append(Chore(function, arguments, needed))
            self._workers.aside(self._serve)
        elif needed:
            function(*arguments)

    def _serve(self) -> None:
        while self._waiting and self._busy.acquire(blocking=False):
            try:
                with contextlib.suppress(IndexError):
                    self._current = chore = self._waiting.popleft()
                    self._failed += [] if self._done_there(chore) else [chore]
            finally:
                self._busy.release()

    def _done_there(self, chore: Chore) -> bool:
        assert self._process and self._process.stdin and self._process.stdout  # noqa: PT018
        try:
            self._process.stdin.write(pickle.dumps(chore[:2], pickle.HIGHEST_PROTOCOL))
            self._process.stdin.flush()
            return bool(self._process.stdout.read(1))
        except Exception:  # it has ended, or the chore cannot be pickled
            return False

    def __enter__(self) -> "Assistant":
        return self

    def __exit__(self, error: Any, *_: Any) -> None:
        if not self._process:
            return
        try:
            while not error and self._waiting:
                with contextlib.suppress(IndexError):
                    self._failed.append(self._waiting.pop())
                self._catch_up()
            if not error and self._current and self._current.needed:
                with self._busy:
                    self._catch_up()
        finally:
            self._waiting.clear()
            self._process.kill()
            with self._busy, contextlib.suppress(OSError), self._process:
                pass

    def _catch_up(self) -> None:
        while self._failed:
            if (chore := self._failed.pop()).needed:
                chore.function(*chore.arguments)
