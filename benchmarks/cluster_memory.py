"""The memory of a command on four workers, and what each of those holds, with ten times the shots."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import distributed

from fwi_cli.compute.cluster import tasks
from tests.clusters import LocalCluster

FWI = [sys.executable, "-m", "fwi_cli"]
SHOTS, WORKERS = (12, 120), 4
MODEL = """
grid = { spacing = 20.0, shape = [40, 200] }
physics.domain = "time"
model.true.vp = { kind = "layers", layers = [{ value = 2000.0 }, { top = 400.0, value = 2400.0 }] }
model.initial.vp = { kind = "smoothed", sigma = 100.0 }
inversion.stages = [{ lowpass = 8.0, iterations = 8 }]
survey.wavelet = { kind = "ricker", frequency = 8.0 }
"""
SURVEY = """
survey.sources = { x = { start = 100.0, stop = 3900.0, count = %d }, z = 40.0 }
survey.receivers = { x = { start = 0.0, stop = 3980.0, count = 400 }, z = 40.0 }
survey.duration = 2.0
survey.interval = 0.002
survey.noise.level = 0.01
"""


def inverted(folder: Path, name: str, address: str) -> str:
    """In words: the command's peak memory, and each worker's share of the most that they held together."""
    held = [0]
    with (
        subprocess.Popen([*FWI, "invert", f"{name}.toml", "--scheduler", address, "--quiet"], cwd=folder) as command,
        distributed.Client(address, set_as_default=False) as client,
    ):
        while command.poll() is None:
            now = client.run(lambda: sum(each.nbytes for each in list(tasks.HOLDINGS.values())))
            held = max(held, list(now.values()), key=sum)
            time.sleep(0.3)
    peak = json.loads((folder / "runs" / name / "summary.json").read_text())["peak_memory_bytes"]
    return f"a peak of {peak / 1e6:.0f} MB; workers hold {', '.join(f'{each / 1e6:.1f}' for each in held)} MB"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary, LocalCluster(folder := Path(temporary)) as cluster:
        for _ in range(WORKERS):
            cluster.add_worker()
        cluster.wait_for(WORKERS)
        for shots in SHOTS:
            (folder / f"made{shots}.toml").write_text(MODEL + SURVEY % shots)
            (folder / f"read{shots}.toml").write_text(f'{MODEL}data.files = ["{shots}.sgy"]')
            print(f"{shots} shots, modelled: {inverted(folder, f'made{shots}', cluster.address)}", flush=True)
            convert = [*FWI, "convert", f"runs/made{shots}/data.h5", f"{shots}.sgy"]
            subprocess.run(convert, cwd=folder, check=True, stdout=subprocess.DEVNULL)
            size = (folder / f"{shots}.sgy").stat().st_size / 1e6
            print(f"from {size:.0f} MB of SEG-Y: {inverted(folder, f'read{shots}', cluster.address)}", flush=True)
