"""A real Dask cluster on loopback, started as a user would."""

import contextlib
import json
import subprocess
import sys
import time

DASK = [sys.executable, "-m", "dask"]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


class LocalCluster(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, file = folder, folder / "scheduler.json"
        options = ["--host", "127.0.0.1", "--port", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        self.scheduler = self._start([*DASK, "scheduler", *options, "--scheduler-file", file])
        while not (file.exists() and file.read_text().endswith("}")):
            assert self.scheduler.poll() is None
            time.sleep(0.05)
        self.address = json.loads(file.read_text())["address"]

    def _start(self, command, env=None):
        process = self.enter_context(subprocess.Popen(command, cwd=self.folder, env=env, **QUIET))
        self.callback(process.kill)
        return process

    def add_worker(self, *more, env=None):
        options = ["--host", "127.0.0.1", "--nthreads", "1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return self._start([*DASK, "worker", self.address, *options, "--no-nanny", "--memory-limit", "0", *more], env)

    def wait_for(self, workers):
        from distributed import Client

        with Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=60)
