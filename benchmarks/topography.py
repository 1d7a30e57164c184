"""The curved mesh: its error and the staircase's on a tilted plane, and its cost beside flat ground."""

import sys
import tempfile
from pathlib import Path

import fwi_cli
from benchmarks.common import ROOT, best_times
from fwi_cli.planning.plan import make_plan

sys.path.append(str(ROOT / "tests"))
from tilted_plane import tilted_plane_error

CONFIG = ROOT / "configs/topography.toml"
DOMAINS = {
    "frequency": ["physics.domain=frequency", "inversion.stages=[{frequencies=[15.0]}]"],
    "time": ["survey.sources.x=[2500, 7500]", "inversion.stages=[{}]"],
}


def compare_costs(domain: str) -> None:
    """Without coarsening, on one thread. The flat model is the same, with the ground at the grid's top."""
    settings = [*DOMAINS[domain], "numerics.coarsen=false"]
    with tempfile.TemporaryDirectory() as folder:
        head, _, rest = CONFIG.read_text().partition("[grid.surface]")
        (flat := Path(folder) / "flat.toml").write_text(head + rest[rest.index("[model.true.vp]") :])
        experiments = [fwi_cli.load(path, settings) for path in (CONFIG, flat)]
    runs = [(fwi_cli.objective(each, workers=1), each.initial) for each in experiments]
    curved, level = best_times(*(lambda run=run: run[0](run[1]) for run in runs), repeats=7)
    nodes = [make_plan(each).stages[0].mesh.nodes for each in experiments]
    print(
        f"{domain}: a gradient takes {curved:.3f} s on {nodes[0]} curved nodes, and {level:.3f} s on {nodes[1]} flat "
        f"ones: {curved / level:.2f} times, or {curved / level * nodes[1] / nodes[0]:.2f} times a node"
    )


if __name__ == "__main__":
    for name in DOMAINS:
        compare_costs(name)
        for spacing in (5.0, 10.0, 20.0):
            with tempfile.TemporaryDirectory() as temporary:
                errors = [tilted_plane_error(Path(temporary), name, way, spacing) for way in ("curved", "staircase")]
            print(f"{name}, tilted plane, {spacing:g} m: curved {errors[0]:.2%}, staircase {errors[1]:.2%}")
