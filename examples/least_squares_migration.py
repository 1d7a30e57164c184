"""Least-squares migration: solve J image = residual with SciPy's lsqr."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.sparse.linalg import lsqr

import fwi_cli

background = np.full((40, 80), 2000.0)  # [z, x], m/s
true = background.copy()
true[24:26, 15:65] += 100.0  # a thin, flat reflector

experiment = fwi_cli.load(
    {
        "grid": {"spacing": 10.0},
        "model": {"true": {"vp": true}, "initial": {"vp": background}},
        "survey": {
            "sources": {"x": np.linspace(50.0, 740.0, 6), "z": 20.0},
            "receivers": {"x": np.arange(0.0, 800.0, 20.0), "z": 20.0},
            "wavelet": {"kind": "ricker", "frequency": 16.0},
            "duration": 0.6,
        },
        "physics": {"domain": "time"},
        "numerics": {"coarsen": False},
        "inversion": {"stages": [{}]},  # one stage, with the whole band
    }
)
J = fwi_cli.jacobian(experiment)  # at the start
solution, _, _, left = lsqr(J, J.residual, iter_lim=10)[:4]
image = solution.reshape(background.shape)  # the change of vp, m/s

plt.imshow(image, cmap="RdBu_r", vmin=-100, vmax=100, extent=(-5, 795, 395, -5))
plt.colorbar(label="Change of vp (m/s)", shrink=0.5)
plt.gca().set(xlabel="x (m)", ylabel="Depth (m)")
plt.savefig("image.png")
print(f"The image peaks at z = {10 * image[:, 40].argmax()} m")
print(f"Residual: 1.00 to {left / np.linalg.norm(J.residual):.2f}")
