"""Arrays in and out: model data in a NumPy array, and invert them as if they had been recorded."""

import numpy as np

import fwi_cli

background = np.linspace(2000.0, 2400.0, 40)[:, None] * np.ones((40, 80))  # [z, x], m/s
true = background.copy()
true[15:25, 30:50] += 250.0

survey = {
    "sources": {"x": np.linspace(30.0, 760.0, 8), "z": 20.0},
    "receivers": {"x": np.arange(0.0, 800.0, 20.0), "z": 370.0},
    "frequencies": [6.0, 9.0, 13.0, 18.0, 25.0, 34.0],
}
data = fwi_cli.forward(fwi_cli.load({"grid": {"spacing": 10.0}, "model": {"true": {"vp": true}}, "survey": survey}))
print("Spectra [trace, frequency]:", data.spectra.shape)

# This experiment has the data and a start, but no true model.
experiment = fwi_cli.load({"grid": {"spacing": 10.0}, "model": {"initial": {"vp": background}}, "data": data})
misfits = []
result = fwi_cli.invert(experiment, out="runs/arrays", callback=lambda iterate: misfits.append(iterate.misfit))
print(f"{len(misfits)} new iterations; figures are in {result.folder / 'figures'}")

final = fwi_cli.open_result("runs/arrays").final["vp"]
before, after = (np.sqrt(np.mean((model - true) ** 2)) for model in (background, final))
print(f"RMS error: {before:.1f} to {after:.1f} m/s")
