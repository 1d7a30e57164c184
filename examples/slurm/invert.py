"""Run `fwi invert` on workers that are SLURM jobs. The arguments are those of that command.

Each worker's size comes from jobqueue.yaml, beside this file.
"""

import os
import signal
import subprocess
import sys

from dask_jobqueue import SLURMCluster

# At the time limit SLURM sends this to fwi too. Outlive it, so that the workers' jobs are cancelled.
signal.signal(signal.SIGTERM, lambda *_: None)

with SLURMCluster(scheduler_options={"dashboard": False}) as cluster:
    cluster.scale(jobs=int(os.environ["WORKER_JOBS"]))
    cluster.wait_for_workers(1)
    done = subprocess.run(
        [sys.executable, "-m", "fwi_cli", "invert", *sys.argv[1:], "--scheduler", cluster.scheduler_address]
    )
sys.exit(done.returncode)
