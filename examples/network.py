"""A small network, from position to velocity, trained through the misfit. It needs the extra `torch`."""

import numpy as np
import torch

import fwi_cli

z, x = np.meshgrid(np.linspace(-1, 1, 30), np.linspace(-1, 1, 50), indexing="ij")
true = 2000.0 + 200.0 * np.exp(-(z**2) / 0.15 - x**2 / 0.1)  # [z, x], m/s

experiment = fwi_cli.load(
    {
        "grid": {"spacing": 10.0},
        "model": {"true": {"vp": true}, "initial": {"vp": 2000.0}},
        "survey": {
            "sources": {"x": np.linspace(10.0, 480.0, 6), "z": 10.0},
            "receivers": {"x": np.arange(0.0, 500.0, 20.0), "z": 280.0},
        },
        "inversion": {"stages": [{"frequencies": [12.0, 24.0]}], "total_variation": 0.0},
    }
)
misfit = fwi_cli.torch.misfit(experiment)

torch.manual_seed(0)
positions = torch.tensor(np.stack([z, x], axis=-1), dtype=torch.float32)
network = torch.nn.Sequential(
    torch.nn.Linear(2, 32), torch.nn.SiLU(), torch.nn.Linear(32, 32), torch.nn.SiLU(), torch.nn.Linear(32, 1)
)
optimiser = torch.optim.Adam(network.parameters(), lr=0.02)
for _ in range(200):
    optimiser.zero_grad()
    vp = 2000.0 + 400.0 * torch.tanh(network(3 * positions)[..., 0])
    misfit({"vp": vp}).backward()
    optimiser.step()

before, after = (np.sqrt(np.mean((model - true) ** 2)) for model in (2000.0, vp.detach().numpy()))
print(f"RMS error: {before:.1f} to {after:.1f} m/s")
