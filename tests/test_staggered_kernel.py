"""The staggered kernel against a plain NumPy twin."""

import numpy as np
import pytest
from helpers import DENSITY, ELASTIC, ELASTIC_VOLUME, IN_TIME, RUGGED, VOLUME, Q, plan_of

from fwi_cli.physics import pml
from fwi_cli.physics.staggered import wave
from fwi_cli.physics.staggered.boundaries import closure
from fwi_cli.physics.staggered.layout import SHEARS

WEIGHTS, STEPS = (9 / 8, -1 / 24), 11


class Twin:
    def __init__(self, propagator, velocity, top):
        self.layout, self.mesh, self.memory = propagator.layout, propagator.layout.mesh, {}
        self.c = [self.layout.nodes(each) for each in propagator.scheme.coefficients]
        shift, friction = pml.TRAPPED
        self.courant, self.kept = velocity * propagator.step / self.mesh.spacing, 1 - shift * top * propagator.step
        self.springs = propagator.material.setup.solids.filters(propagator.step)
        self.closed = self.mesh.free_surface and {"vp", "vs"} <= set(propagator.material.setup.parameters)
        self.friction = friction * sum(self.damping(axis, 0) for axis in range(1, self.layout.ndim))

    def damping(self, axis, half):
        profile = pml.damping_profile(self.mesh, axis, np.arange(self.mesh.shape[axis]) + half / 2)
        return self.courant * profile.reshape(-1, *[1] * (self.layout.ndim - 1 - axis))

    def below_solid_surface(self, index, half):
        """The whole matrix of a vertical derivative: of velocities, or of stresses that carry their rows' shares."""
        (m, p, q), count = closure(WEIGHTS), self.mesh.shape[0]
        whole = sum(w * (np.eye(count, k=k + 1) - np.eye(count, k=-k)) for k, w in enumerate(WEIGHTS))
        whole[:6, :9], halves = m[:6, :9], np.where(np.arange(count), 1, 0.5)
        p, q = (np.pad(each[:9], (0, count - 9), constant_values=1) for each in (p, q))
        shear, normal = whole / q[:, None], -whole.T / p[:, None] * (halves == 1)[:, None]
        if index < self.layout.ndim:
            return shear if half else normal
        return -normal.T * halves if half else -shear.T / halves[:, None]

    def slope(self, fields, index, axis, half, sign):
        """To half a cell on, or back to the nodes. `sign` is that of the field's image above a free surface."""
        lines = np.moveaxis(fields[index], axis, 0)
        mirrored = sign * lines[half : half + 2][::-1] * (axis == 0 and self.mesh.free_surface)
        padded, count = np.concatenate([mirrored, lines, 0 * lines[:2]]), len(lines)
        total = sum(
            w * (padded[2 + half + k :][:count] - padded[1 + half - k :][:count]) for k, w in enumerate(WEIGHTS)
        )
        if self.closed and axis == 0:
            total = np.tensordot(self.below_solid_surface(index, half), lines, 1)
        total, damping = np.moveaxis(total, 0, axis), self.damping(axis, half)
        self.memory[index, axis] = (self.kept * self.memory.get((index, axis), 0) - damping * total) / (1 + damping)
        return total + self.memory[index, axis]

    def acoustic(self, f):
        axes = range(self.layout.ndim)
        for i in axes:
            f[1 + i] += self.c[1 + i] * self.slope(f, 0, i, 1, -1)
        f[0] += self.c[0] * sum(self.slope(f, 1 + i, i, 0, 1) for i in axes)

    def relaxed(self, f, first, rates):
        """Each spring's changes of strain. The strains begin at the field `first`."""
        for k, (decay, gain) in enumerate(self.springs):
            own = f[first + k * len(rates) :][: len(rates)]
            change = (decay - 1) * own + gain * np.array(rates)
            own += change
            yield k, change

    def viscoacoustic(self, f):
        n = self.layout.ndim
        for i in range(n):
            f[1 + i] += self.c[i] * self.slope(f, 0, i, 1, -1)
        for k, change in self.relaxed(f, n + 1, [sum(self.slope(f, 1 + i, i, 0, 1) for i in range(n))]):
            f[0] += self.c[n + k] * change[0]

    def sh(self, f):
        for k, change in self.relaxed(f, 3, [self.slope(f, 0, i, 1, 1) for i in range(2)]):
            f[1:3] += self.c[1 + 2 * k : 3 + 2 * k] * change
        f[0] += self.c[0] * sum(self.slope(f, 1 + i, i, 0, -1) for i in range(2))

    def strain_rates(self, f):
        n = self.layout.ndim
        shears = [self.slope(f, i, j, 1, 1) + self.slope(f, j, i, 1, 1) for i, j in SHEARS[n]]
        return [self.slope(f, i, i, 0, 1) for i in range(n)] + shears

    def move(self, f, more=(0, 0, 0)):
        n = self.layout.ndim
        stress_of = {(i, i): n + i for i in range(n)}
        for k, (i, j) in enumerate(SHEARS[n]):
            stress_of[i, j] = stress_of[j, i] = 2 * n + k
        for i in range(n):
            force = sum(self.slope(f, stress_of[i, j], j, int(i == j), -1) for j in range(n))
            f[i] += self.c[i] * (force + more[i] - self.friction * f[i])

    def elastic(self, f):
        n, rates = self.layout.ndim, np.array(self.strain_rates(f))
        f[n : 2 * n] += self.c[n] * rates[:n].sum(axis=0) + self.c[n + 1] * rates[:n]
        f[2 * n :] += self.c[n + 2 :] * rates[n:]
        f[n][0] *= not self.mesh.free_surface
        self.move(f)

    def solid(self, f):
        n, rates, curved = self.layout.ndim, np.array(self.strain_rates(f)), self.mesh.areas is not None
        if curved:
            down, along = self.c[2] * f[0], self.c[3] * f[1]
            rates[:2] += (
                down + np.pad(down, ((1, 0), (0, 0)), "edge")[:-1] + along + np.pad(along, ((0, 0), (1, 0)))[:, :-1]
            ) / 2
        for k, change in self.relaxed(f, n + len(rates), rates):
            c33, c13, c11, *others = self.c[n + 2 * curved + k * (len(rates) + 1) :][: len(rates) + 1]
            rows = (
                [[c33, c13], [c13, c11]] if n == 2 else [[c33, c13, c13], [c13, c11, others[0]], [c13, others[0], c11]]
            )
            f[n : 2 * n] += np.einsum("ij...,j...->i...", np.array(rows), change[:n])
            f[2 * n : n + len(rates)] += others[n - 2 :] * change[n:]
        f[n][0] *= not self.mesh.free_surface
        if not curved:
            return self.move(f)
        trace = np.pad(f[2] + f[3], (0, 1))
        self.move(
            f,
            [-self.c[2] * (trace[:-1, :-1] + trace[1:, :-1]) / 2, -self.c[3] * (trace[:-1, :-1] + trace[:-1, 1:]) / 2],
        )


FREE, VTI = ["physics.top=free"], ["model.true.epsilon=0.2", "model.true.delta=0.1"]
KERNELS = [
    *(("elastic", settings + top) for settings in (ELASTIC, ELASTIC_VOLUME) for top in ([], FREE)),
    ("acoustic", VOLUME),
    ("acoustic", VOLUME + FREE),
    ("viscoacoustic", IN_TIME + Q + FREE),
    ("sh", [*ELASTIC, *Q, *FREE, "physics.equation=sh"]),
    ("solid", ELASTIC + Q + RUGGED),
    ("solid", ELASTIC_VOLUME + Q + VTI + FREE),
]


@pytest.mark.filterwarnings("ignore::fwi_cli.ExperimentWarning")
@pytest.mark.parametrize(("kernel", "settings"), KERNELS, ids=[kernel for kernel, _ in KERNELS])
def test_fused_and_tiled_steps_equal_plain_ones(small, monkeypatch, kernel, settings):
    monkeypatch.setattr(wave, "TILE_ROWS", 7)
    monkeypatch.setattr("fwi_cli.planning.time_domain.layers_for", lambda *_: pml.TRAPPED)
    plan = plan_of(small, *settings, *DENSITY, "numerics={order=4, precision='double'}", "survey.wavelet.frequency=5")
    true = plan.experiment.true
    solver = plan.true_solver()
    propagator, layout, shot = solver.prepare(true), solver.equation.layout, solver.shot(0)
    running = wave.Wave(propagator, shot, (shot.source, np.zeros((0, shot.source.channels))), imaging=True)
    fields = np.random.default_rng(0).standard_normal((len(running.state), *layout.mesh.shape))
    fields[0, 0] *= "vs" in true or not layout.mesh.free_surface
    for flat, field in zip(running.state, fields, strict=True):
        layout.nodes(flat)[:] = field
    twin = Twin(propagator, solver.equation.setup.absorbed, solver.recording.top)
    for _ in range(STEPS):
        getattr(twin, kernel)(fields)
    running.run(STEPS)
    np.testing.assert_allclose([layout.nodes(flat) for flat in running.state], fields, rtol=1e-11, atol=1e-10)
