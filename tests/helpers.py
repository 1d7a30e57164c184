import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
from scipy.special import hankel2

import fwi_cli
from fwi_cli.inversion.problem import Problem
from fwi_cli.planning import cost, synthetic
from fwi_cli.planning.fingerprints import stamp
from fwi_cli.planning.objectives import stage_objective
from fwi_cli.planning.plan import make_plan
from fwi_cli.survey.geometry import Geometry

ROOT = Path(__file__).parents[1]
FWI = [sys.executable, "-m", "fwi_cli"]
QUICK_FWI = ["env", "OPENBLAS_NUM_THREADS=1", sys.executable, ROOT / "tests/few_figures.py"]

SMALL = """\
title = "A block"

[grid]
spacing = 10.0

[model.true]
vp = { file = "vp.npy" }

[model.initial]
vp = { kind = "smoothed", sigma = 80.0 }

[survey]
sources = { x = { start = 33.0, stop = 757.0, count = 7 }, z = 24.0 }
receivers = { x = { start = 0.0, stop = 790.0, count = 35 }, z = 47.0 }

[inversion]
iterations = 5

[[inversion.stages]]
frequencies = [8.0, 12.0]

[[inversion.stages]]
frequencies = [17.0, 25.0, 37.0]
"""


DENSITY = [
    'model.true.rho={kind="layers", layers=[{value=1700, gradient=2}, {top={z=200, dip=8}, value=2600}]}',
    'model.initial.rho={kind="smoothed", sigma=80}',
]
Q = [
    'model.true.q={kind="layers", layers=[{value=60}], bodies=[{shape="box", x=[250, 550], z=[100, 220], value=15}]}',
    "model.initial.q=60",
]
GROUND = [
    "grid.surface={x=[0, 300, 790], z=[65, 0, 92]}",
    "survey.sources={x={start=33, stop=757, count=7}, depth=14}",
    "survey.receivers={x={start=0, stop=790, count=35}, depth=0}",
]
RUGGED = [*GROUND, "physics.top=free", "survey.receivers.depth=12"]
IN_TIME = [
    "physics.domain=time",
    'survey.wavelet={kind="ricker", frequency=18}',
    "survey.duration=0.6",
    "survey.interval=0.002",
    "inversion.stages=[{lowpass=14}, {}]",
]
ELASTIC = [
    *IN_TIME,
    "physics.equation=elastic",
    "survey.wavelet.frequency=9",
    "survey.sources.x.count=2",
    'model.true.vs={kind="layers", layers=[{value=1150, gradient=0.5}]}',
    'model.true.vs.bodies=[{shape="box", x=[250, 450], z=[120, 240], change=150}]',
    'model.initial.vs={kind="smoothed", sigma=80}',
    "inversion.stages=[{lowpass=9}, {}]",
]
HYBRID = ["physics.domain=hybrid", "survey.duration=1.2", "inversion.stages=[{frequencies=[8, 12]}]"]
VOLUME = [
    *IN_TIME,
    "grid={spacing=20, shape=[14, 11, 17]}",
    'model.true.vp={kind="uniform", value=2400}',
    'model.true.vp.bodies=[{shape="ellipse", x=[80, 240], y=[40, 160], z=[60, 200], change=240}]',
    "model.initial.vp=2400",
    "survey.sources={x=[83, 251], y=[61, 133], z=237}",
    "survey.receivers={x={start=7, stop=313, count=5}, y={start=5, stop=190, count=3}, z=23}",
    "survey.wavelet.frequency=8",
    "survey.duration=0.55",
    "inversion.stages=[{}]",
]
ELASTIC_VOLUME = [
    *VOLUME,
    "physics.equation=elastic",
    'model.true.vs={kind="gradient", top=1600, bottom=1750}',
    "model.initial.vs=1650",
]


def block_model():
    vp = np.repeat(np.linspace(2000.0, 2400.0, 45)[:, None], 80, axis=1)
    vp[16:26, 30:50] += 300
    return vp


def write_experiment(folder, text=SMALL, vp=None):
    folder.mkdir(exist_ok=True)
    np.save(folder / "vp.npy", block_model() if vp is None else vp)
    (folder / "small.toml").write_text(text, "utf-8")
    return folder / "small.toml"


class Planned:
    """An experiment with its plan, and short ways to what follows from the two."""

    def __init__(self, experiment, workers=1):
        self.experiment, self.plan = experiment, make_plan(experiment, workers)
        self.stages, self.domain = self.plan.stages, self.plan.domain

    def model_data(self):
        return synthetic.model_data(self.experiment, self.plan)

    def observed(self):
        return synthetic.observed_data(self.experiment, self.plan, self.stages)

    def objective(self, number, observed=None, first=None):
        return stage_objective(
            self.stages[number], self.domain, self.experiment.processing, observed or self.observed(), first
        )

    def problem(self, start):
        return Problem(self.objective(0), self.stages[0], start)

    def stage_view(self, number, observed):
        return self.domain.data(self.stages[number], observed), self.domain.solver(
            self.stages[number], observed.geometry
        )

    def true_solver(self, geometry=None):
        return self.plan.modelling.driver(self.plan.mesh, self.experiment.true, geometry or self.experiment.geometry)

    def memory_needed(self, inverting):
        return cost.memory_needed(self.experiment, self.plan, inverting)

    def require_memory(self, inverting):
        cost.require_memory(self.experiment, self.plan, inverting)

    def stamp(self):
        return stamp("inversion", self.experiment, self.stages)


def plan_of(path, *settings, workers=1):
    return Planned(fwi_cli.load(path, settings), workers)


def fwi(*arguments, cwd, status=0, **options):
    """Run the real program."""
    command = FWI if "test_cli.py" in os.environ["PYTEST_CURRENT_TEST"] else QUICK_FWI
    done = subprocess.run([*command, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, **options)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def sets(*settings):
    return [part for setting in settings for part in ("--set", setting)]


def read(path, name):
    with h5py.File(path) as file:
        return file[name][()]


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def fixed_spread(sources, receivers):
    """Positions are (z, x)."""
    sources, receivers = np.array(sources, float), np.array(receivers, float)
    return Geometry(sources, np.tile(receivers, (len(sources), 1)), np.repeat(np.arange(len(sources)), len(receivers)))


def green(frequency, velocity, distance):
    return -0.25j * hankel2(0, 2 * np.pi * frequency / velocity * distance)


def marmousi():
    return np.load(ROOT / "data/marmousi.npz")["vp"].astype(float)


def exact_traces(frequency, delay, times, distances, velocity):
    """A Ricker wavelet convolved with the 2D Green's function: the integral of w(t − r cosh(u) / v) / 2π over u."""
    u = (np.arange(1500) + 0.5) * 0.004
    traces = []
    for distance in distances:
        phase = (np.pi * frequency * (times[:, None] - delay - distance / velocity * np.cosh(u))) ** 2
        traces.append(((1 - 2 * phase) * np.exp(-phase)).sum(axis=1) * 0.004 / (2 * np.pi))
    return np.array(traces)
