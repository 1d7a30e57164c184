"""A uniform medium under a free surface that dips by 17°, whose exact solution is a source and its image."""

import numpy as np
from helpers import exact_traces, green, plan_of, relative_error

DIP, VELOCITY = 17.0, 2500.0
EXPERIMENT = """
grid = {{ spacing = {spacing}, shape = {shape}, surface = {{ z = 20.0, dip = {dip} }} }}
model.true.vp = {velocity}
survey.sources = {{ x = 403.0, depth = 37.0 }}
survey.receivers = {{ x = {{ start = 10.0, stop = 1190.0, count = 40 }}, depth = {depths} }}
physics = {{ domain = "{domain}", top = "free" }}
numerics.topography = "{method}"
"""
BANDS = {
    "frequency": ["inversion.stages=[{frequencies=[15.0]}]"],
    "time": ['survey.wavelet={kind="ricker", frequency=12, delay=0.12}', "survey.duration=0.7"],
}


def tilted_plane_error(folder, domain, method, spacing):
    """The relative error over receivers from 9 to 300 m below the ground, and at least 80 m from the source."""
    shape, depths = [int(700 / spacing) + 1, int(1200 / spacing) + 1], [9.0, 25.0, 110.0, 300.0] * 10
    (folder / "tilted.toml").write_text(EXPERIMENT.format(dip=DIP, velocity=VELOCITY, **locals()))
    records = plan_of(folder / "tilted.toml", *BANDS[domain]).model_data()
    (source,), receivers = records.geometry.sources, records.geometry.receivers
    normal = np.array([np.cos(np.radians(DIP)), -np.sin(np.radians(DIP))])
    image = source - 2 * normal * ((source - [20.0, 0.0]) @ normal)
    distances = [np.linalg.norm(receivers - point, axis=1) for point in (source, image)]
    if domain == "time":
        direct, ghost = (exact_traces(12, 0.12, records.times, each, VELOCITY) for each in distances)
    else:
        direct, ghost = (green(15, VELOCITY, each)[:, None] for each in distances)
    far = distances[0] > 80
    return relative_error(records.values[far], (direct - ghost)[far])
