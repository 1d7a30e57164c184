"""From an experiment to its plan: the stages, and the domain that gives them data and solvers."""

import math
from dataclasses import dataclass

import numpy as np

from fwi_cli.compute.workers import Workers
from fwi_cli.config.inversion import StageTable
from fwi_cli.earth.grid import slow_velocity, slowest
from fwi_cli.earth.sea_floor import level_floor
from fwi_cli.errors import InputError, concerning
from fwi_cli.experiment.experiment import Experiment, crossing_time
from fwi_cli.experiment.processing import onset_of
from fwi_cli.inversion.stage import Band, Stage
from fwi_cli.physics.equations import is_second_order
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.points import FIRST_SURFACE_POINTS, SURFACE_POINTS, points_for
from fwi_cli.physics.time_domain.timing import MESH_LEVEL
from fwi_cli.planning import memory
from fwi_cli.planning.bands import Bands, FrequencyBands, HybridBands, TimeBands
from fwi_cli.planning.domain import Domain, Simulation
from fwi_cli.planning.frequency_domain import FrequencyDomain
from fwi_cli.planning.hybrid_domain import HybridDomain, in_time
from fwi_cli.planning.meshes import Meshing, mesh_kind
from fwi_cli.planning.resolution import Resolution
from fwi_cli.planning.schedules import scheduled_frequencies
from fwi_cli.planning.stages import build_stages
from fwi_cli.planning.time_domain import TimeDomain
from fwi_cli.survey.records import Spectra

BANDS: dict[str, type[Bands]] = {"frequency": FrequencyBands, "time": TimeBands, "hybrid": HybridBands}


@dataclass(frozen=True, eq=False)
class Plan:
    stages: list[Stage]
    domain: Domain  # of the stages
    modelling: FrequencyDomain | TimeDomain  # of `fwi forward`
    mesh: Mesh  # of `fwi forward`
    bands: Bands
    meshing: Meshing
    workers: Workers


def make_plan(experiment: Experiment, workers: Workers | int | None = None) -> Plan:
    config, wavelet = experiment.config, experiment.wavelet
    physics, order = config.physics, config.numerics.order or 8
    workers = workers if isinstance(workers, Workers) else Workers(workers)
    with concerning(experiment.path):
        bands = _bands(experiment, order)
        meshing, in_frequency = _meshing(experiment, bands.resolution, order), physics.domain == "frequency"
        tables, checked = _tables(experiment, bands)
        highest = max(band.highest for band in checked) if in_frequency else wavelet.band(MESH_LEVEL)[1]
        fine = meshing.fine(highest, experiment.default_speed)

        def mesh_for(band: Band, windowed: bool, bounds: dict[str, tuple[float, float]]) -> Mesh:
            frequency = (in_time(band, wavelet) if windowed and not in_frequency else band).highest
            return meshing.coarsest(frequency, bands.resolution.start_slowest, bounds, fine)

        stages = build_stages(experiment, tables, checked, mesh_for)
        _check_frequencies(experiment, bands, stages)
    mesh = meshing.fine(highest, experiment.slowest)
    double = config.numerics.precision == "double"
    simulation = Simulation(
        experiment.grid,
        experiment.initial,
        wavelet,
        physics,
        double,
        workers,
        experiment.water,
        experiment.source_type,
        config.survey.gauge,
        config.numerics.aperture or (math.inf if experiment.first_release else None),
        meshing if meshing.coarsens and not experiment.first_release else None,
        _listening(experiment),
    )
    modelling = FrequencyDomain(simulation) if in_frequency else _time_domain(experiment, simulation, order, mesh)
    domain = HybridDomain(modelling) if isinstance(modelling, TimeDomain) and physics.domain == "hybrid" else modelling
    return Plan(stages, domain, modelling, mesh, bands, meshing, workers)


def _listening(experiment: Experiment) -> float:
    """Spectra from the frequency solver hold all times, whatever records `fwi forward` makes of them."""
    sampling = experiment.sampling
    if not sampling or (experiment.config.physics.domain == "frequency" and not experiment.observed):
        return math.inf
    return sampling.start + sampling.duration - min(experiment.wavelet.span()[0], 0)


def _bands(experiment: Experiment, order: int) -> Bands:
    config, start, grid = experiment.config, experiment.initial, experiment.grid
    surface = FIRST_SURFACE_POINTS if experiment.first_release else SURFACE_POINTS
    on_land = config.physics.has_surface_waves and (experiment.first_release or start["vs"][0].any())
    points = points_for(
        config.physics.domain,
        order,
        surface if on_land else None,
        "rho" in experiment.inverted or bool(np.ptp(start.get("rho", 0))),
    )
    speed = slowest(start) if experiment.observed else experiment.slowest
    if (
        experiment.made.notes or experiment.made.origin
    ):  # its slowest spots are not the user's to answer for: they get a finer mesh
        typical = float(np.median(slow_velocity(start)[~grid.above_ground]))
        speed = min(typical, slowest(experiment.true)) if experiment.true and not experiment.observed else typical
    resolution = Resolution(grid.spacing, points, speed, slowest(start), experiment.default_speed)
    if config.physics.domain != "frequency":
        resolution.require_wavelet(experiment.wavelet, order)
    elif config.numerics.order:
        raise InputError("numerics.order: it belongs to the time domain\n  Remove it, or set physics.domain.")
    crossing = crossing_time(grid, experiment.geometry, start)
    return BANDS[config.physics.domain](
        experiment.wavelet, experiment.sampling, experiment.observed, resolution, crossing, experiment.band
    )


def _meshing(experiment: Experiment, resolution: Resolution, order: int) -> Meshing:
    config, grid, domain = experiment.config, experiment.grid, experiment.config.physics.domain
    floor = 0 if experiment.first_release or grid.surface else level_floor(experiment.initial)
    return Meshing(
        grid,
        mesh_kind(config),
        resolution.points,
        free_surface=config.physics.top == "free",
        in_time=domain != "frequency",
        staggered=domain == "hybrid"
        or (domain == "time" and not is_second_order(config.physics.equation, experiment.initial, grid.ndim, order)),
        coarsens=config.numerics.coarsen and bool(floor or np.all(experiment.initial.get("vs", 1))),  # or it would move
        floor=floor,
    )


def _tables(experiment: Experiment, bands: Bands) -> tuple[list[StageTable], list[Band]]:
    """Each stage's, and its band."""
    inversion, checked = experiment.config.inversion, []
    if schedule := inversion.schedule:
        with concerning("inversion.schedule"):
            frequencies = scheduled_frequencies(schedule, experiment.grid, experiment.geometry, bands.highest_default())
        tables = list(map(bands.at, frequencies))
    else:
        tables = inversion.stages or bands.defaults()
    for number, table in enumerate(tables):
        with concerning("inversion.schedule" if schedule else f"inversion.stages[{number}]"):
            checked.append(bands.checked(table))
    return tables, checked


def _check_frequencies(experiment: Experiment, bands: Bands, stages: list[Stage]) -> None:
    if isinstance(experiment.observed, Spectra) and any(stage.fit.damping for stage in stages):
        raise InputError("inversion.damping: spectra cannot be damped once they are made\n  Give time-domain records.")
    if isinstance(bands, FrequencyBands):
        with concerning("survey.frequencies"):
            bands.check_modelled(experiment.config.survey.frequencies or ())
    with concerning("report.frequencies"):
        bands.check(experiment.config.report.frequencies or ())


def _time_domain(experiment: Experiment, simulation: Simulation, order: int, mesh: Mesh) -> TimeDomain:
    assert experiment.sampling
    budget, observed, filters = experiment.budget, bool(experiment.observed), experiment.processing.filters
    taken = memory.fixed_bytes(experiment, mesh, True) + memory.records_bytes(experiment, experiment.sampling.count)
    return TimeDomain(
        simulation,
        experiment.sampling,
        order,
        onset=onset_of(experiment.wavelet),
        room=budget.bytes - taken,
        records_room=budget.in_memory if observed or budget.remote else math.inf,
        noisy=observed or bool(experiment.config.survey.noise),
        lowest=max((each[0] for each in (filters.band, filters.limits) if each), default=0.0),
    )
