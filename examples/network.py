"""A small network, from position to velocity, trained through the misfit. It needs the extra `torch`."""

import numpy as np
import torch

import fwi_cli

z, x = np.meshgrid(np.linspace(-1, 1, 30), np.linspace(-1, 1, 50), indexing="ij")
true = 2000.0 + 200.0 * np.exp(-(z**2) / 0.15 - x**2 / 0.1)  # [z, x], m/s
angles = np.linspace(0, 2 * np.pi, 30, endpoint=False)  # of a ring of receivers

experiment = fwi_cli.load(
    {
        "grid": {"spacing": 10.0},
        "model": {"true": {"vp": true}, "initial": {"vp": 2000.0}},
        "survey": {
            "sources": {"x": [10.0, 10.0, 130.0, 250.0, 370.0, 480.0, 480.0], "z": [150.0, 10, 10, 10, 10, 10, 150]},
            "receivers": {"x": 245 + 240 * np.cos(angles), "z": 145 + 140 * np.sin(angles)},
        },
        "inversion": {"stages": [{"frequencies": [8.0, 16.0]}], "total_variation": 0.0},
    }
)
misfit = fwi_cli.torch.misfit(experiment)

torch.manual_seed(0)
positions = torch.tensor(np.stack([z, x], axis=-1), dtype=torch.float32)
network = torch.nn.Sequential(
    torch.nn.Linear(2, 32), torch.nn.SiLU(), torch.nn.Linear(32, 32), torch.nn.SiLU(), torch.nn.Linear(32, 1)
)
torch.nn.init.zeros_(network[-1].weight)  # so that it begins near the start
optimiser = torch.optim.Adam(network.parameters(), lr=0.01)
for _ in range(200):
    optimiser.zero_grad()
    vp = 2000.0 + 400.0 * torch.tanh(network(3 * positions)[..., 0])
    misfit({"vp": vp}).backward()
    optimiser.step()

before, after = (np.sqrt(np.mean((model - true) ** 2)) for model in (2000.0, vp.detach().numpy()))
print(f"RMS error: {before:.1f} to {after:.1f} m/s")
