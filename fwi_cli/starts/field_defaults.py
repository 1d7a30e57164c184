"""What an experiment with field records leaves unsaid: its start, grid, wavelet, band and stages.

Each follows from the surface waves or from the first arrivals. docs/automatic.md gives the rules.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fwi_cli.config import parser
from fwi_cli.config.starts import DispersionStart, FromData, Tomography
from fwi_cli.earth.grid import slowest
from fwi_cli.errors import InputError, concerning
from fwi_cli.experiment import arrivals
from fwi_cli.experiment.first_look import Document, FirstLook, first_look, has_grid
from fwi_cli.experiment.inputs import Described
from fwi_cli.experiment.models import build_models
from fwi_cli.experiment.recording import GUESS_POINTS
from fwi_cli.imaging.dispersion import Dispersion, measure
from fwi_cli.physics.points import SURFACE_POINTS
from fwi_cli.physics.time_domain.timing import MESH_LEVEL
from fwi_cli.rounding import rounded
from fwi_cli.survey.picking import dominant_frequency
from fwi_cli.survey.records import Traces
from fwi_cli.survey.wavelets import Ricker

MOST_WAVELENGTHS = 14.0  # in the longest offset: beyond that, no start is in phase
PEAK = 0.55  # the first guess's peak frequency, over the band's top
STAGE_RATIO, ITERATIONS = 1.45, 10
SMOOTHING = (0.08, 0.4)  # wavelengths, down and along the line
DOUBLING = 0.4  # wavelengths below the ground, where it is twice that: only longer waves get there
DEPTH, MARGIN = 0.7, 0.2  # of the grid, in longest wavelengths
FEWEST_SHOTS = 6  # of which some are held out
DENSITY = 1900.0
CAUTIOUS = {
    "illumination": 0.5,
    "illumination_damping": 0.03,
    "offset_power": 0.0,
}  # so that unlit ground stays as it is


class Completed(NamedTuple):
    described: Described
    chosen: Document  # the keys that were added
    dispersion: Dispersion | None = None


def surface_wave_traces(records: Traces) -> np.ndarray:
    """[trace]: those of the one component that shows surface waves best."""
    names = records.geometry.component_names
    if (
        best := next((name for name in ("z", "y", "x", "strain") if name in names), None)
    ) is None or records.geometry.axes != "zx":
        raise InputError("it needs geophones or a fibre, along a 2D line")
    return names == best


def _held_out(look: FirstLook) -> Document:
    """About one shot in five, and none at the line's ends."""
    order = np.argsort(look.records.geometry.sources[:, -1], kind="stable")
    count = len(order) // 5 if len(order) >= FEWEST_SHOTS else 0
    places = ((np.arange(min(count, 4)) + 0.5) * len(order) / max(min(count, 4), 1)).astype(int)
    return {"hold_out": sorted(order[places].tolist())} if count else {}


def _stages(described: Described, first: float, top: float, speed: float, apart: float) -> Document:
    """Up to `top` (Hz), for waves of about this `speed` (m/s). An update is no finer than the receivers are `apart`."""
    given, tables = described.config.inversion, []
    if given.stages or given.schedule or described.config.physics.domain == "hybrid":
        return {}
    for cutoff in np.geomspace(min(first, top), top, max(math.ceil(math.log(top / first, STAGE_RATIO) - 0.3), 0) + 1):
        down, along = (share * speed / cutoff for share in SMOOTHING)
        smoothing = {"smoothing": {"x": rounded(max(along, apart), digits=2), "z": rounded(down, digits=2)}}
        deepening = {} if given.smoothing_depth else {"smoothing_depth": rounded(DOUBLING * speed / cutoff, digits=2)}
        tables.append({"lowpass": rounded(float(cutoff))} | (smoothing | deepening if given.smoothing is None else {}))
    return {"stages": tables, "iterations": ITERATIONS}


def _grid(described: Described, look: FirstLook, spacing: float, depth: float, margin: float) -> Document:
    if has_grid(described):
        return {}
    return {"grid": look.extent.grid(described.config.grid.spacing or rounded(spacing, math.floor, 2), depth, margin)}


def _for_surface_waves(described: Described, look: FirstLook, measured: Dispersion) -> Document:
    config, records = described.config, look.records
    (low, high), (_, longest), farthest = measured.band, measured.wavelengths, float(records.geometry.offsets.max())
    slow, usual = (
        float(np.nanquantile(np.append(measured.curves, measured.curve), 0.02)),
        float(np.nanmedian(measured.curve)),
    )
    top = min(high, max(MOST_WAVELENGTHS * slow / farthest, 2.5 * low))
    reach = Ricker(1.0, 0.0).band(MESH_LEVEL)[1] * PEAK
    if config.grid.spacing:
        top = min(top, 0.85 * slow / (SURFACE_POINTS[0] * reach * config.grid.spacing))
    if limits := (config.processing and config.processing.bandpass) or config.inversion.band:
        low, top = limits[0], min(limits[1], top) if limits[0] < top / 1.5 else limits[1]
    if top < 1.3 * low:
        raise InputError(
            f"grid.spacing: the surface waves begin at {low:.3g} Hz, and it holds up to {top:.3g} Hz\n  Remove it."
        )
    peak, start, love = rounded(PEAK * top, digits=2), config.model.initial, config.physics.equation == "sh"
    duration = min(farthest / (0.65 * slow) + 3 / low**0.5 / top**0.5 + 0.1 / low, float(records.times[-1]))
    depth = max(DEPTH * longest, farthest / 4 * isinstance(start.vp, Tomography))
    model: Document = {"rho": DENSITY} | (
        {} if start.q or start.qs else {"qs" if love else "q": rounded(measured.q, digits=2)}
    )
    bounds = [rounded(0.8 * slow, math.floor, 2), rounded(3 * float(np.nanmax(measured.curve)), math.ceil, 2)]
    inverted = config.inversion.parameters or ["vs"]
    return _grid(described, look, 0.85 * slow / (SURFACE_POINTS[1] * reach * top), depth, MARGIN * longest) | {
        "physics": {"top": "free"},
        "model": {"initial": model},
        "survey": {"wavelet": {"kind": "ricker", "frequency": peak}, "duration": rounded(duration, math.floor, 2)},
        "processing": {"estimate_source": True, **_held_out(look)}
        | ({} if limits else {"bandpass": [rounded(low, digits=2), rounded(top, digits=2)]}),
        "inversion": {"misfit": "correlation", "parameters": ["vs"] if love else ["vs", "vp"], **CAUTIOUS}
        | ({"bounds": {"vs": bounds}} if "vs" in inverted else {})
        | _stages(described, max(1.8 * low, top / 2.5), top, usual, measured.spacing),
    }


def _for_first_arrivals(described: Described, look: FirstLook, whole: bool) -> Document:
    """The inversion's settings alone, unless the `whole` experiment is left to the program."""
    config, records, spec = described.config, look.records, described.config.model.initial.vp
    peak, farthest = dominant_frequency(records), float(records.geometry.offsets.max())
    with concerning("model.initial.vp"):
        picks = arrivals.first_breaks(
            look.inputs, spec.picks if isinstance(spec, Tomography) else None, records.geometry
        )
    speeds = picks.geometry.offsets / picks.times
    slow = 0.7 * float(np.quantile(speeds[speeds > 0], 0.05))
    spacing = config.grid.spacing or min(slow / (GUESS_POINTS * peak), look.extent.apart / 2)
    chosen = _grid(described, look, spacing, farthest / 3, 2 * look.extent.apart)
    if not (whole or ("p" not in records.geometry.component_names and config.physics.domain == "time")):
        return chosen
    stages = _stages(described, 0.8 * peak, 1.2 * peak, float(np.median(speeds)), look.extent.apart)
    chosen["inversion"] = CAUTIOUS | stages if stages else {}
    if not whole:
        return chosen
    return chosen | {
        "physics": {"top": "free", "domain": "time"},
        "data": {"source_depth": chosen.get("grid", {}).get("spacing", spacing)},  # there it acts as a vertical force
        "survey": {
            "duration": rounded(min(float(picks.times.max()) + 4 / peak, float(records.times[-1])), math.floor, 2)
        },
        "processing": {
            "estimate_source": True,
            "point_to_line": True,
            "bandpass": [rounded(0.3 * peak, digits=2), rounded(min(2 * peak, 0.4 / records.interval), digits=2)],
            "offsets": [rounded(min(3 * slow / peak, farthest / 4)), math.ceil(farthest)],  # past the ground roll
            "mute": {"before": rounded(0.4 / peak), "after": rounded(1 / peak)},
            **_held_out(look),
        },
        "inversion": chosen["inversion"] | {"misfit": "correlation"},
    }


def _for_given_models(described: Described, look: FirstLook) -> Document:
    """A grid that holds the wavelet in them."""
    inputs, farthest = look.inputs, float(look.records.geometry.offsets.max())
    config = described.config.model_copy(update={"grid": inputs.config.grid})
    slow = slowest(
        *(model for model in build_models(config, inputs.files, inputs.budget, inputs.line, "models", [])[1:])
    )
    peak = getattr(config.survey.wavelet, "frequency", None) or dominant_frequency(look.records)
    points = SURFACE_POINTS[1] if config.physics.has_surface_waves else GUESS_POINTS / 2
    spacing = slow / (points * Ricker(peak, 0.0).band(MESH_LEVEL)[1])
    return _grid(described, look, spacing, farthest / 3, slow / peak)


def completed(described: Described) -> Completed:
    """With keys from the records, if the start is to come from those or there is no grid."""
    config, chosen = described.config, Document()
    spec, unsaid = config.model.initial, not {"vp", "vs"} & set(config.model.names)
    refracts = (
        isinstance(spec.vp, Tomography) and config.physics.domain == "time" and config.physics.equation == "acoustic"
    )
    refracts = refracts and not (config.inversion.stages or config.inversion.schedule)
    if isinstance(spec.vs, DispersionStart):
        chosen = {"physics": {"equation": "sh" if config.survey.components == ["y"] else "elastic"}}
    if not (config.data and (unsaid or chosen or refracts or not has_grid(described))):
        if not config.grid.spacing:
            raise InputError(
                "grid.spacing: this key is required without [data]\n  Add it; docs/configuration.md describes it."
            )
        return Completed(described.completed(chosen), {})
    if not has_grid(described) and (config.grid.shape or config.grid.origin.model_fields_set):
        raise InputError(
            "grid: shape and origin go together with spacing\n  Give those too; or none, and the data set them."
        )
    look = first_look(described)
    if unsaid and set(look.records.geometry.component_names.tolist()) != {"p"}:
        acoustic = config.physics.equation == "acoustic" and "equation" in config.physics.model_fields_set
        start = {"vp": {"kind": "tomography"}} if acoustic else {"vs": {"kind": "dispersion"}}
        love = set(look.records.geometry.component_names.tolist()) == {"y"}
        chosen = {"model": {"initial": start}, "physics": {"equation": "sh" if love else "elastic"}}
    elif unsaid:
        return Completed(described, {})
    waves = isinstance(described.completed(chosen).config.model.initial.vs, DispersionStart)
    assumed = {key: value for key, value in look.assumed.items() if key != "survey" or waves or unsaid}
    own, measured = described.completed(chosen := parser.merged(assumed, chosen)), None
    if waves:
        with concerning("model.initial.vs"):
            look = replace(
                look, inputs=replace(look.inputs, config=own.completed({"processing": _held_out(look)}).config)
            )
            measured = measure(look.records, look.usable(with_held_out=False) & surface_wave_traces(look.records))
        chosen = parser.merged(_for_surface_waves(own, look, measured), chosen)
    elif (spec.vp is not None and not isinstance(spec.vp, FromData)) or (spec.vp is None and not unsaid):
        chosen = parser.merged(_for_given_models(own, look), chosen)
    else:
        chosen = parser.merged(_for_first_arrivals(own, look, unsaid), chosen)
    return Completed(described.completed(chosen), parser.added(parser.as_given(config), chosen), measured)
