"""Each solver's gradient at a usual size, and with ten times the nodes, the shots and the record's length.

Each case runs on one thread in a process of its own. Memory is the peak, less what the process held before.
"""

import dataclasses
import math
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil

import fwi_cli
from benchmarks.common import best_times
from fwi_cli.compute.memory import peak_memory
from fwi_cli.compute.workers import single_threaded_blas
from fwi_cli.planning.plan import make_plan

EXPERIMENT = """
grid = {{ spacing = {spacing}, shape = {shape} }}
model.initial = {{ vp = {{ kind = "gradient", top = 2500, bottom = 4000 }}{vs} }}
numerics.coarsen = false
physics = {{ domain = "{domain}", equation = "{equation}" }}
inversion.stages = [{stage}]
[survey]
sources = {{ x = {sources}, z = 20{y} }}
receivers = {{ x = {{ start = 0, stop = {width}, count = 90 }}, z = 20{y} }}
wavelet = {{ kind = "ricker", frequency = 10 }}
{duration}
"""


@dataclasses.dataclass(frozen=True)
class Case:
    domain: str
    equation: str
    shape: tuple[int, ...]
    spacing: float
    shots: int
    duration: float | None

    def grown(self) -> dict[str, "Case"]:
        finer = 10 ** (1 / len(self.shape))
        cases = {
            "nodes": dataclasses.replace(
                self, shape=tuple(round(n * finer) for n in self.shape), spacing=self.spacing / finer
            ),
            "shots": dataclasses.replace(self, shots=10 * self.shots),
        }
        return cases | ({"record": dataclasses.replace(self, duration=10 * self.duration)} if self.duration else {})

    def text(self) -> str:
        width = (self.shape[-1] - 1) * self.spacing
        return EXPERIMENT.format(
            **vars(self)
            | {"shape": list(self.shape), "duration": f"duration = {self.duration}" if self.duration else ""},
            vs=", vs = 1700" if self.equation == "elastic" else "",
            stage="{}" if self.domain == "time" else "{ frequencies = [12] }",
            sources=np.linspace(0, width, self.shots + 2)[1:-1].tolist(),
            width=math.floor(width),
            y=f", y = {self.shape[1] * self.spacing / 2}" if len(self.shape) == 3 else "",
        )


CASES = {
    "frequency": Case("frequency", "acoustic", (200, 722), 10.0, 30, None),
    "time, acoustic": Case("time", "acoustic", (200, 722), 10.0, 1, 2.0),
    "time, elastic": Case("time", "elastic", (100, 300), 10.0, 1, 1.5),
    "hybrid, 3D elastic": Case("hybrid", "elastic", (30, 20, 20), 16.0, 1, 0.3),
}


def measure(case: Case) -> dict[str, float]:
    def solver_of(case: Case) -> tuple:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "case.toml").write_text(case.text())
            plan = make_plan(experiment := fwi_cli.load(path), 1)
        return plan.domain.solver(plan.stages[0], experiment.geometry), experiment.initial

    def gradient(solver: object, model: dict) -> None:
        solver.evaluate(model, lambda _, data: (0.0, data))

    with single_threaded_blas():
        solver, model = solver_of(dataclasses.replace(case, shape=(14,) * len(case.shape), shots=1))
        gradient(solver, model)  # loads the kernels
        before = psutil.Process().memory_info().rss
        solver, model = solver_of(case)
        figures = {"seconds": best_times(lambda: gradient(solver, model), repeats=2)[0]}
        figures["MB"] = (peak_memory() - before) / 1e6
        if case.domain == "frequency":
            run, _ = solver._each_frequency(solver._medium(model), lambda *_: None)
            figures["factorisation, s"] = best_times(lambda: run(0))[0]
            figures["factors, MB"] = 8e-6 * solver._plan.factor_size
        else:
            steps = solver.recording.step_count(solver.time_step(model))
            figures["ms a step"] = 1000 * figures["seconds"] / steps / case.shots
    return figures


if __name__ == "__main__":
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for name, case in CASES.items():
            usual = pool.submit(measure, case).result()
            print(f"{name}: " + "; ".join(f"{key} {value:.3g}" for key, value in usual.items()), flush=True)
            for what, larger in case.grown().items():
                ratios = [
                    f"{key} × {value / usual[key]:.1f}" for key, value in pool.submit(measure, larger).result().items()
                ]
                print(f"  ten times the {what}: {'; '.join(ratios)}", flush=True)
