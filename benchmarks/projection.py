"""The time of an iteration on many workers: a formula, its check on 8 and 32 real ones, and what it gives for 1,000.

The real workers get real tiles and sum real gradients, but their shots sleep. docs/clusters.md explains the formula.
"""

import contextlib
import math
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

import fwi_cli
from benchmarks.common import best_times, processor
from fwi_cli.compute.cluster import Cluster
from fwi_cli.compute.cluster.dealing import Dealing
from fwi_cli.compute.cluster.rounds import BRANCHES, tree_levels
from fwi_cli.compute.cluster.tiles import Tiling
from fwi_cli.compute.workers import Window, single_threaded_blas
from fwi_cli.earth.grid import Grid
from fwi_cli.inversion.loop import State, advance
from fwi_cli.physics.parts import InParts, Part
from fwi_cli.physics.protocol import Evaluation
from fwi_cli.planning import synthetic
from fwi_cli.planning.objectives import stage_objective
from fwi_cli.planning.plan import make_plan
from tests.clusters import LocalCluster

ETHERNET = 1.25e9  # bytes a second: 10 Gbit


class Survey(NamedTuple):
    """Shots in rows over a model. Each has a square window, which the model's sides may cut."""

    shape: tuple[int, int, int]
    shots: tuple[int, int]  # along y and x
    reach: int  # of a window, in nodes to each side of its source
    seconds: float  # of a shot whose window is whole

    def windows(self) -> list[Window]:
        sides = [
            [
                slice(max(at - self.reach, 0), min(at + self.reach, size))
                for at in np.linspace(0, size, n, dtype=int).tolist()
            ]
            for size, n in zip(self.shape[1:], self.shots, strict=True)
        ]
        return [(slice(0, self.shape[0]), y, x) for y in sides[0] for x in sides[1]]

    def seconds_of(self, window: Window) -> float:
        return self.seconds * nodes(window) / (self.shape[0] * 4 * self.reach**2)


class Machine(NamedTuple):
    task: float  # s, of the scheduler and the command
    link: float  # bytes a second
    node: float  # s: the optimiser's own step, for each of the model's


def nodes(window: Window) -> int:
    return math.prod(part.stop - part.start for part in window)


def around(windows: list[Window]) -> Window:
    return tuple(slice(min(p.start for p in parts), max(p.stop for p in parts)) for parts in zip(*windows, strict=True))


def projected(survey: Survey, workers: int, machines: int, machine: Machine) -> dict[str, float]:
    """The terms of an iteration's time (s). The deal, the tiles and the tree are the program's own."""
    windows = survey.windows()
    costs = list(map(survey.seconds_of, windows))
    hands = list(Dealing(costs).hands({f"{n:05}": 1.0 for n in range(workers)}, range(len(costs))).values())
    tiling = Tiling([[windows[number] for number in hand] for hand in hands])
    needs = [tiling.touched(windows[number] for number in hand) for hand in hands]
    tasks, moving = len(hands) + len({tile for need in needs for tile in need}), []
    moving.append([8 * sum(nodes(tiling.window(tile)) for tile in need) for need in needs])
    boxes = [around([windows[number] for number in hand]) for hand in hands]
    for level in tree_levels(hands, len(costs)):
        moving.append([8 * sum(nodes(boxes[part]) for part in parts) for _, parts in level])
        tasks, boxes = tasks + len(level), [around([boxes[part] for part in parts]) for _, parts in level]
    command = 8 * (math.prod(survey.shape) + sum(map(nodes, boxes)))  # twice, as it goes through the scheduler
    return {
        "shots": max(sum(costs[number] for number in hand) for hand in hands),
        "tasks": tasks * machine.task,
        "moving": (2 * command + sum(max(max(step), sum(step) / machines) for step in moving)) / machine.link,
        "optimiser": math.prod(survey.shape) * machine.node,
    }


def sleeping(survey: Survey, cluster: Cluster) -> InParts:
    def part(window: Window) -> Part:
        seconds = survey.seconds_of(window)

        def evaluate(model: Any, *_: Any) -> Evaluation:
            time.sleep(seconds)
            return Evaluation(1.0, {"vp": model["vp"].copy()})

        return Part(SimpleNamespace(evaluate=evaluate, cost=seconds), window, (slice(None), slice(None)))

    return InParts(Grid(25.0, survey.shape, (0.0, 0.0, 0.0)), list(map(part, survey.windows())), cluster)


def measured(survey: Survey, address: str) -> float:
    """An evaluation (s): the best of three, after one that gives the workers their parts."""
    with contextlib.closing(Cluster(address)) as cluster:
        solver, model = sleeping(survey, cluster), {"vp": np.ones(survey.shape)}
        assert solver.evaluate(model, print).value == len(solver.parts)
        return best_times(lambda: solver.evaluate(model, print))[0]


def optimiser_seconds() -> float:
    """For each node: an iteration of the real loop, around a solver that costs next to nothing."""
    stations = {"sources": {"x": 500, "y": 500, "z": 50}, "receivers": {"x": [900, 950], "y": 500, "z": 50}}
    experiment = fwi_cli.load(
        {
            "grid": {"spacing": 25, "shape": [100, 140, 140]},
            "model": {"true": {"vp": 3000}, "initial": {"vp": 3000}},
            "survey": stations | {"duration": 0.5},
            "physics": {"domain": "time"},
            "inversion": {"stages": [{"iterations": 16, "tolerance": 0}]},
        }
    )
    plan, random = make_plan(experiment, 1), np.random.default_rng(0)
    real = stage_objective(plan.stages[0], plan.domain, experiment.processing, synthetic.model_data(experiment, plan))
    best, weights = (random.uniform(*ends, experiment.grid.shape) for ends in ((2900, 3100), (0, 1e-10)))

    def evaluate(model: Any, *_: Any) -> Evaluation:
        slopes = weights * (model["vp"] - best)
        return Evaluation(float(np.vdot(slopes, model["vp"] - best)) / 2, {"vp": slopes}, {"vp": weights})

    objective = replace(real, solver=SimpleNamespace(evaluate=evaluate))
    *_, last = advance(State(experiment.initial), plan.stages, lambda *_: objective, experiment.initial)
    return float(np.median(np.diff([row.seconds for row in last.history])[-4:])) / best.size


def calibrated(address: str) -> Machine:
    """On two workers."""
    with contextlib.closing(Cluster(address)) as cluster:
        model = np.ones(2**22)
        few, many, large = best_times(
            *(lambda n=n: list(cluster.spread(float, range(n))) for n in (2, 302)),
            lambda: list(cluster.spread(lambda _: model, [0])),
        )
    return Machine((many - few) / 300, 4 * model.nbytes / (large - few), optimiser_seconds())


def shown(terms: dict[str, float]) -> str:
    return " + ".join(f"{seconds:.3g} s {name}" for name, seconds in terms.items())


if __name__ == "__main__":
    print(processor())
    with tempfile.TemporaryDirectory() as folder, LocalCluster(Path(folder)) as local, single_threaded_blas():
        for before, count in ((0, 2), (2, 8), (8, 32)):
            for _ in range(count - before):
                local.add_worker()
            local.wait_for(count)
            if count == 2:
                print(here := calibrated(local.address), f"with a tree of {BRANCHES} branches")
                continue
            survey = Survey((30, 200, 200), (count // 2, 20), 40, 0.5)
            terms = projected(survey, count, 1, here._replace(node=0))
            seconds = measured(survey, local.address)
            print(f"{count} workers: {seconds:.2f} s, and by the formula {sum(terms.values()):.2f} s = {shown(terms)}")
    # 20 by 20 by 5 km at 25 m. A shot's window is 8 km wide, and takes 2,000 steps at the 3D kernel's pace.
    for threads, to_a_machine in ((1, 32), (16, 1)):
        survey = Survey((200, 800, 800), (100, 100), 160, 200 * 320**2 * 2000 * 2.7 / 0.6e9 / threads)
        for count in (10, 100, 1000):
            terms = projected(survey, count, -(-count // to_a_machine), here._replace(link=ETHERNET))
            ideal = sum(map(survey.seconds_of, survey.windows())) / count
            print(f"{count} workers of {threads} thread(s): {ideal / sum(terms.values()):.1%}; {shown(terms)}")
