"""Default settings on models that they were not tuned for. FWI_REFERENCE_DATA names the folder that holds them."""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import fwi_cli

EXPERIMENT = """
grid = {{ spacing = {spacing} }}
model.true.vp = {{ file = "vp.npy" }}
model.initial.vp = {{ kind = "smoothed", sigma = {sigma} }}
survey.sources = {{ x = {{ start = 0, stop = {width}, count = 32 }}, z = {depth} }}
survey.receivers = {{ x = {{ start = 0, stop = {width}, count = 160 }}, z = {depth} }}
"""


def outside_models(folder: Path) -> dict[str, tuple[np.ndarray, float]]:
    """Velocity [z, x] (m/s) and spacing (m), by name."""
    return {
        "Marmousi, 152 × 550": (1000 * np.loadtxt(folder / "marm_20.dat", delimiter=","), 20.0),
        "Marmousi II, 174 × 500": (np.fromfile(folder / "marmousi_II_marine.vp", "<f4").reshape(500, 174).T, 20.0),
        "SEG/EAGE salt, 150 × 645": (0.3048 * np.fromfile(folder / "salt_vp.bin", "<f4").reshape(150, 645), 24.384),
    }


if __name__ == "__main__":
    if "FWI_REFERENCE_DATA" not in os.environ:
        print("The defaults were not tried: FWI_REFERENCE_DATA is not set")
        sys.exit()
    for name, (vp, spacing) in outside_models(Path(os.environ["FWI_REFERENCE_DATA"]) / "models").items():
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            np.save(folder / "vp.npy", vp)
            text = EXPERIMENT.format(
                spacing=spacing, sigma=10 * spacing, width=spacing * (vp.shape[1] - 1), depth=2 * spacing
            )
            (folder / "untuned.toml").write_text(text)
            begun = time.perf_counter()
            summary = fwi_cli.invert(fwi_cli.load(folder / "untuned.toml"), folder / "out").summary
        before, after = summary["rms_error"]["vp"].values()
        print(
            f"{name}: RMS {before:.0f} to {after:.0f} m/s ({after / before:.2f}) in "
            f"{time.perf_counter() - begun:.0f} s and {summary['iterations']} iterations",
            flush=True,
        )
