"""3D models as legacy VTK files, which ParaView opens."""

from pathlib import Path

from fwi_cli.earth.grid import Grid, Model
from fwi_cli.io.atomic import replacing


def write_volumes(path: Path, grid: Grid, **models: Model) -> None:
    """Each parameter becomes an array named `<role>_<parameter>`. z is depth."""
    header = [
        "# vtk DataFile Version 3.0",
        "fwi-cli models, in SI units; z is depth",
        "BINARY",
        "DATASET STRUCTURED_POINTS",
        "DIMENSIONS {} {} {}".format(*grid.shape[::-1]),
        "ORIGIN {} {} {}".format(*grid.origin[::-1]),
        f"SPACING {grid.spacing} {grid.spacing} {grid.spacing}",
        f"POINT_DATA {grid.above_ground.size}",
    ]
    with replacing(path) as file:
        file.write("\n".join([*header, ""]).encode())
        for role, model in models.items():
            for name, field in model.items():
                file.write(f"SCALARS {role}_{name} float 1\nLOOKUP_TABLE default\n".encode())
                file.write(field.astype(">f4").tobytes() + b"\n")
