"""The staggered kernel against a plain NumPy twin."""

import itertools

import numpy as np
import pytest
from helpers import DENSITY, ELASTIC, ELASTIC_VOLUME, VOLUME, plan_of

from fwi_cli.physics import pml
from fwi_cli.physics.staggered import wave
from fwi_cli.physics.staggered.layout import SHEARS

WEIGHTS, STEPS = (9 / 8, -1 / 24), 11


class Twin:
    def __init__(self, propagator, velocity, top):
        self.layout, self.mesh, self.memory = propagator.layout, propagator.layout.mesh, {}
        self.c = [self.layout.nodes(each) for each in propagator.scheme.coefficients]
        shift, friction = pml.TRAPPED
        self.courant, self.kept = velocity * propagator.step / self.mesh.spacing, 1 - shift * top * propagator.step
        self.friction = friction * sum(self.damping(axis, 0) for axis in range(1, self.layout.ndim))

    def damping(self, axis, half):
        profile = pml.damping_profile(self.mesh, axis, np.arange(self.mesh.shape[axis]) + half / 2)
        return self.courant * profile.reshape(-1, *[1] * (self.layout.ndim - 1 - axis))

    def slope(self, fields, index, axis, half, sign):
        """To half a cell on, or back to the nodes. `sign` is that of the field's image above a free surface."""
        lines = np.moveaxis(fields[index], axis, 0)
        mirrored = sign * lines[half : half + 2][::-1] * (axis == 0 and self.mesh.free_surface)
        padded, count = np.concatenate([mirrored, lines, 0 * lines[:2]]), len(lines)
        total = sum(
            w * (padded[2 + half + k :][:count] - padded[1 + half - k :][:count]) for k, w in enumerate(WEIGHTS)
        )
        total, damping = np.moveaxis(total, 0, axis), self.damping(axis, half)
        self.memory[index, axis] = (self.kept * self.memory.get((index, axis), 0) - damping * total) / (1 + damping)
        return total + self.memory[index, axis]

    def acoustic(self, f):
        axes = range(self.layout.ndim)
        for i in axes:
            f[1 + i] += self.c[1 + i] * self.slope(f, 0, i, 1, -1)
        f[0] += self.c[0] * sum(self.slope(f, 1 + i, i, 0, 1) for i in axes)

    def elastic(self, f):
        n = self.layout.ndim
        strains, stress_of = [self.slope(f, i, i, 0, 1) for i in range(n)], {(i, i): n + i for i in range(n)}
        for i in range(n):
            f[n + i] += self.c[n] * sum(strains) + self.c[n + 1] * strains[i]
        for k, (i, j) in enumerate(SHEARS[n]):
            f[2 * n + k] += self.c[n + 2 + k] * (self.slope(f, i, j, 1, 1) + self.slope(f, j, i, 1, 1))
            stress_of[i, j] = stress_of[j, i] = 2 * n + k
        f[n][0] *= not self.mesh.free_surface
        for i in range(n):
            force = sum(self.slope(f, stress_of[i, j], j, int(i == j), -1) for j in range(n))
            f[i] += self.c[i] * (force - self.friction * f[i])


@pytest.mark.filterwarnings("ignore::fwi_cli.ExperimentWarning")
@pytest.mark.parametrize(
    ("settings", "top"), list(itertools.product([ELASTIC, ELASTIC_VOLUME, VOLUME], ["absorbing", "free"]))
)
def test_fused_and_tiled_steps_equal_plain_ones(small, monkeypatch, settings, top):
    monkeypatch.setattr(wave, "TILE_ROWS", 7)
    monkeypatch.setattr("fwi_cli.planning.time_domain.layers_for", lambda *_: pml.TRAPPED)
    numerics = ["numerics={order=4, precision='double'}", "survey.wavelet.frequency=5", f"physics.top={top}"]
    plan = plan_of(small, *settings, *DENSITY, *numerics)
    true = plan.experiment.true
    solver = plan.true_solver()
    propagator, layout, shot = solver.prepare(true), solver.equation.layout, solver.shot(0)
    running = wave.Wave(propagator, shot, (shot.source, np.zeros((0, shot.source.channels))))
    fields = np.random.default_rng(0).standard_normal((len(running.state), *layout.mesh.shape))
    fields[0, 0] *= "vs" in true or top != "free"
    for flat, field in zip(running.state, fields, strict=True):
        layout.nodes(flat)[:] = field
    twin = Twin(propagator, true["vp"].max(), solver.recording.top)
    for _ in range(STEPS):
        (twin.elastic if "vs" in true else twin.acoustic)(fields)
    running.run(STEPS)
    np.testing.assert_allclose([layout.nodes(flat) for flat in running.state], fields, rtol=0, atol=1e-11)
