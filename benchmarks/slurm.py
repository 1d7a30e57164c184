"""The recipe of examples/slurm on a SLURM of one node: submit, reach the time limit, submit again, resume.

Run it as root, on a machine that runs no other SLURM, after

    apt-get install slurmctld slurmd slurm-client munge
    pip install dask-jobqueue

The daemons listen on loopback alone, keep all their files in one temporary folder, and end with this script.
"""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.common import ROOT
from fwi_cli.io.results import read_inversion

EXPERIMENT = "marmousi_time"  # it needs more than the shortest time limit, which is a minute
SLURM = """
ClusterName=fwi
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={folder}/munge.socket
SlurmUser=root
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
# Three processors, whatever the machine has: one for the command's job, and one for each worker's.
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=3 RealMemory=16000
PartitionName=compute Nodes=ALL Default=YES State=UP
"""
WORKERS = """
jobqueue:
  slurm: {queue: compute, cores: 1, processes: 1, memory: 4GB, walltime: "00:30:00", interface: lo,
          worker-extra-args: [--no-dashboard, --dashboard-address, "127.0.0.1:0"],
          scheduler-options: {dashboard_address: "127.0.0.1:0"}}
"""


def said(*command: object) -> str:
    return subprocess.run(list(map(str, command)), capture_output=True, text=True).stdout.strip()


def wait_until(condition: Callable[[], object], seconds: float, what: str) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit(f"after {seconds:g} s, {what}")
        time.sleep(0.5)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def start_slurm(folder: Path, stack: contextlib.ExitStack) -> None:
    def start(*command: object) -> None:
        log = stack.enter_context((folder / f"{command[0]}.log").open("w"))
        stack.callback(stack.enter_context(subprocess.Popen(list(map(str, command)), stdout=log, stderr=log)).terminate)

    folder.chmod(0o755)
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    host, ports = socket.gethostname().split(".")[0], [free_port(), free_port()]
    (folder / "slurm.conf").write_text(SLURM.format(host=host, ports=ports, folder=folder))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
    start("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
    wait_until((folder / "munge.socket").exists, 10, "munged has not started")
    start("slurmctld", "-D")
    start("slurmd", "-D")
    wait_until(lambda: said("sinfo", "--noheader", "--format=%T") == "idle", 60, "the node is not up")
    stack.callback(said, "scancel", "--user=root")


def submit(minutes: int) -> None:
    job = said("sbatch", "--parsable", f"--time={minutes}", "invert.sbatch", ROOT / f"configs/{EXPERIMENT}.toml")
    wait_until(
        lambda: job not in said("squeue", "--noheader", "--format=%i").split(), 60 * minutes + 120, "it still runs"
    )
    facts = dict(word.partition("=")[::2] for word in said("scontrol", "show", "job", job).split())
    wait_until(lambda: not said("squeue", "--noheader"), 30, "the workers' jobs have not ended")
    print(*Path(f"slurm-{job}.out").read_text().splitlines()[:24], sep="\n")
    result = read_inversion(Path("runs", EXPERIMENT, "inversion.h5"))
    state = "finished" if result.finished else "unfinished"
    print(
        f"== {facts['JobState']} after {facts['RunTime']}; iteration {result.history[-1].iteration}, {state}",
        flush=True,
    )


if __name__ == "__main__":
    os.environ |= {"WORKER_JOBS": "2", "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    with tempfile.TemporaryDirectory() as temporary, contextlib.ExitStack() as stack:
        start_slurm(Path(temporary), stack)
        print(said("sinfo", "--version"))
        stack.enter_context(contextlib.chdir(shutil.copytree(ROOT / "examples/slurm", Path(temporary, "job"))))
        Path("jobqueue.yaml").write_text(WORKERS)
        submit(minutes=1)
        submit(minutes=20)
        table = ROOT / f"tests/regression/{EXPERIMENT}.csv"
        subprocess.run(["fwi", "logs", ROOT / f"configs/{EXPERIMENT}.toml", "--check", table], check=True)
