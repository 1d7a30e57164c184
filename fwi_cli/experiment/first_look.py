"""The records of [data] by themselves, before there is a model; and a grid around their stations."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config import parser
from fwi_cli.earth.grid import Grid
from fwi_cli.errors import InputError, concerning
from fwi_cli.experiment import header_doubts
from fwi_cli.experiment.blows import named_by, of_shots
from fwi_cli.experiment.budget import Budget
from fwi_cli.experiment.ground import ground_depths
from fwi_cli.experiment.ground_file import ground_from
from fwi_cli.experiment.inputs import Described, Inputs, read_inputs, shared_line
from fwi_cli.experiment.positions import datum_of, map_points, x_along
from fwi_cli.experiment.traces import data_sources, open_field_traces
from fwi_cli.io.records import holds_spectra
from fwi_cli.io.seismic import codes
from fwi_cli.io.seismic.file import STATIONS, Headers
from fwi_cli.rounding import rounded
from fwi_cli.survey.records import Traces

Document = dict[str, Any]  # tables, as in the experiment file
STAND_IN = {"vp": 1000.0, "vs": 500.0}


@dataclass(frozen=True, eq=False)
class Extent:
    """What a grid must cover (m)."""

    x: tuple[float, float]
    z: tuple[float, float]  # of the ground and the stations
    apart: float  # the usual distance between receivers

    def grid(self, spacing: float, depth: float, margin: float) -> Document:
        """With `depth` below, and a `margin` to each side."""
        left, top = (spacing * math.floor(each / spacing + 1e-9) for each in (self.x[0] - margin, self.z[0]))
        shape = [math.ceil(size / spacing) + 2 for size in (self.z[1] + depth - top, self.x[1] + margin - left)]
        return {"spacing": spacing, "shape": shape, "origin": {"x": round(left, 9), "z": round(top, 9)}}


@dataclass(frozen=True, eq=False)
class FirstLook:
    inputs: Inputs  # with a stand-in for the model, and perhaps for the grid
    assumed: Document  # keys that the files' headers suggest
    extent: Extent

    @property
    def records(self) -> Traces:
        assert self.inputs.observations
        assert isinstance(self.inputs.observations.records, Traces)
        return self.inputs.observations.records

    def usable(self, with_held_out: bool = True) -> NDArray[np.bool_]:
        """[trace]: those that [processing] does not name."""
        table, geometry = self.inputs.config.processing, self.records.geometry
        with concerning("processing.hold_out"):
            held = of_shots(geometry, None if with_held_out or not table else table.hold_out)
        return ~(named_by("exclude", table.exclude if table else None, geometry) | held)


def has_grid(described: Described) -> bool:
    config = described.config
    from_file = any(hasattr(spec, "file") for _, model in config.model for _, spec in model)
    return bool(config.grid.spacing and (config.grid.shape or from_file))


def _ground_of_stations(headers: Headers, x: NDArray[np.float64]) -> Document:
    """On land, where the headers have elevations."""
    elevations = np.concatenate([headers[f"{station}_elevation"] for station in STATIONS])
    places, which = np.unique(np.round(x[known := np.isfinite(elevations)], 3), return_inverse=True)
    if len(places) < 2:
        return {}
    lowest, highest = np.full(len(places), np.inf), np.full(len(places), -np.inf)
    np.minimum.at(lowest, which, elevations[known])
    np.maximum.at(highest, which, elevations[known])
    apart, datum = float(np.median(np.diff(places))), float(math.ceil(highest.max()))
    if (highest - lowest).max() > apart:  # some are in a well
        return {"data": {"datum": datum}}
    depths = {f"{station}_depth": 0.0 for station in STATIONS if not headers[f"{station}_depth"].any()}
    if np.ptp(highest) < 1e-3:
        return {"data": {"datum": float(highest[0])}}
    surface = {
        "x": places.tolist(),
        "elevation": highest.tolist(),
        "datum": datum,
        "smooth": rounded(apart / 2),
        "extend": True,
    }
    return {"grid": {"surface": surface}, "data": depths}


def _at_sea(headers: Headers) -> bool:
    """Whether the sources hang below a surface at sea level, and a line of receivers lies below that too."""
    hanging = (headers["source_depth"] > 0).all() and not np.nan_to_num(headers["source_elevation"]).any()
    return bool(hanging and (headers["receiver_elevation"] < 0).all() and np.ptp(headers["receiver_x"]))


def _depth_range(described: Described, headers: Headers, line: Any, x: tuple[float, float], apart: float) -> Any:
    config, surface = described.config, described.config.grid.surface
    depths, ground = [headers[f"{station}_z"] for station in STATIONS], np.zeros(1)
    if surface:
        with concerning("grid.surface"):
            surface = ground_from(described.files[surface.file], surface, line, apart, []) if surface.file else surface
            ground = ground_depths(surface, Grid((x[1] - x[0]) / 400, (2, 401), (0.0, x[0])), None)
    for station in STATIONS:
        given = getattr(config.data, f"{station}_depth")
        below = headers[f"{station}_depth"] if given is None else np.full(1, given)
        depths += [ground.max() + below] + [datum_of(config) - headers[f"{station}_elevation"] + below] * (
            given is None
        )
    return float(ground.min()), float(max(ground.max(), np.nanmax(np.concatenate(depths))))


def first_look(described: Described) -> FirstLook:
    config, files = described.config, described.files
    sources = data_sources(config.data, files)
    if not config.data or holds_spectra(sources[0]):
        raise InputError('data.files: it needs time-domain records\n  Add [data], with files = ["shots/*.dat"].')
    traces = open_field_traces(config.data, sources, files, Budget(config.numerics))
    line, assumed = shared_line(config, files, map_points(traces.headers)), Document()
    if np.isin(traces.headers["code"], codes.UNSAID).all() and not config.survey.components:
        unsaid = "y" if config.physics.equation == "sh" else "p" if _at_sea(traces.headers) else "z"
        assumed["survey"] = {"components": [unsaid]}
    with concerning("data.files"):
        x = x_along(line, map_points(traces.headers), config.grid.spacing or 1.0, [])
    steps = np.diff(np.unique(np.round(x[len(x) // 2 :], 3)))
    apart, span = (
        float(np.median(steps)) if len(steps) else float(np.ptp(x)) / 20 or 1.0,
        (float(x.min()), float(x.max())),
    )
    own = np.array([np.isfinite(traces.headers[f"{station}_z"]) for station in STATIONS]).T
    headers = header_doubts.without_unset_elevations(traces.headers, own, apart)
    if not has_grid(described):
        named = config.survey.components or assumed.get("survey", {}).get("components", ())
        on_land = not ("p" in named or (headers["code"] == codes.PRESSURE).any())
        if (
            on_land
            and not config.grid.surface
            and config.data.datum is None
            and not (own.all() and not np.ptp(headers["receiver_z"]))
        ):
            assumed |= _ground_of_stations(headers, x)
        elif (surface := config.grid.surface) and (surface.x or surface.file):
            assumed["grid"] = {"surface": {"extend": True}}
    described = described.completed(assumed)
    extent = Extent(span, _depth_range(described, headers, line, (span[0] - apart, span[1] + apart), apart), apart)
    equation = "sh" if described.config.survey.components == ["y"] else config.physics.equation
    if "equation" not in config.physics.model_fields_set and equation != "sh":
        held = set(described.config.survey.components or map(codes.COMPONENTS.get, headers["code"].tolist()))
        equation = "sh" if held == {"y"} else "elastic" if held & {"x", "y", "strain"} else equation
    document = parser.as_given(described.config)
    plain: Document = {
        name: document[name] for name in ("title", "files_from", "grid", "data", "processing") if name in document
    }
    plain |= {
        "model": {"initial": {"vs": 500.0} if equation == "sh" else STAND_IN if equation == "elastic" else {"vp": 1e3}}
    }
    plain |= {"physics": {"equation": equation, "domain": "time"}, "numerics": {"memory": config.numerics.memory}}
    plain["survey"] = {
        key: value for key, value in document.get("survey", {}).items() if key in ("components", "duration")
    }
    if not (has_grid(described) and config.grid.shape):
        plain["grid"] = plain.get("grid", {}) | extent.grid(rounded(apart / 2), max(np.ptp(x) / 4, 4 * apart), apart)
    return FirstLook(read_inputs(Described(described.path, parser.checked(plain), files), "models"), assumed, extent)
