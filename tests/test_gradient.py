"""The one gradient test. Every solver, and every option that changes the misfit, has a case here."""

import numpy as np
import pytest
from helpers import DENSITY, ELASTIC, ELASTIC_VOLUME, GROUND, HYBRID, IN_TIME, RUGGED, VOLUME, Q, plan_of

import fwi_cli
from fwi_cli.earth.grid import magnitude
from fwi_cli.inversion import gradient_test
from fwi_cli.physics.protocol import born_adjoint

FLUID = [
    'model.true.vs={kind="layers", layers=[{value=0}, {top={z=70, dip=3}, value=1200, gradient=0.5}]}',
    "survey.source_type=explosion",
    "inversion.tikhonov=100",
    "inversion.total_variation=1",
]
GARDNER = [f'model.{role}.rho={{kind="gardner"}}' for role in ("true", "initial")]
FEW = [*IN_TIME, "survey.sources.x.count=3"]
MUTED = ["processing={bandpass=[4, 20], notch=[11], mute={velocity=2100, before=0.02, after=0.16}}"]
CHOICE = ["processing={offsets=[100, 600], exclude=[{shots=[1], receivers=[3, 4]}], hold_out=[2]}"]
DAMPED = [*HYBRID, "inversion.damping=9"]  # so that the waves have died away, as the hybrid gradient assumes
ONE = ["survey.sources={x=311, z=24}", "survey.duration=0.45"]
LOSSY = [*Q, "model.true.qs=30", "model.initial.qs=25"]
THOMSEN = ["model.true.epsilon=0.15", "model.initial.epsilon=0.1", "model.true.delta=0.05", "model.initial.delta=0"]
SEA = [
    'model.true.vs={kind="layers", layers=[{value=0}, {top=135, value=1200, gradient=0.5}]}',
    'model.initial.vs={kind="layers", layers=[{value=0}, {top=135, value=1250}]}',
    'survey.components=["p", "z", "x"]',
    "survey.receivers.z=135",
]
SH = [*ELASTIC, *DENSITY, "physics.equation=sh", "model.true.qs=30", "model.initial.qs=25"]
FIBRE = ['survey.components=["strain", "z"]', "survey.gauge=30", "survey.receivers.x={start=20, stop=770, count=31}"]
LAND = ["survey.wavelet.frequency=5", "survey.sources={x=311, depth=0}", "survey.receivers.depth=0"]
WINDOWS = ["survey.receivers={offset=[-30, 28], z=350}", "survey.sources.x.count=2", "numerics.aperture=80"]
CASES = {
    "coarsened": [],
    "full grid": ["numerics.coarsen=false"],
    "free surface": ["physics.top=free"],
    "free surface, full grid": ["physics.top=free", "numerics.coarsen=false"],
    "wavelet": ['survey.wavelet={kind="ricker", frequency=9}'],
    "offset weights": ["inversion.offset_power=2"],
    "tikhonov": ["inversion.tikhonov=100"],
    "total variation": ["inversion.total_variation=1"],
    "moving spread": ['survey.receivers={offset={start=-300, stop=400, step=37}, z=15, outside="drop"}'],
    "windows": [*WINDOWS, *DENSITY],
    "time, windows": [*FEW, *WINDOWS],
    "edge contrast": ["inversion.total_variation=1", "inversion.edge_contrast=0.02"],
    "damping": ["inversion.damping=4"],
    "ground": [*GROUND, "inversion.total_variation=1", "inversion.tikhonov=100"],
    "density": DENSITY,
    "density, free surface, full grid": [*DENSITY, "physics.top=free", "numerics.coarsen=false"],
    "density, held": [*DENSITY, 'inversion.parameters=["vp"]'],
    "gardner": GARDNER,
    "time, gardner, band, offsets": [*FEW, *GARDNER, "inversion.band=[5, 30]", "inversion.offsets=[50, 500]"],
    "time, adaptive": [*FEW, "inversion.misfit=adaptive"],
    "time, graph space": [*FEW, "inversion.misfit=graph_space"],
    "q": Q,
    "q alone": [*Q, 'inversion.parameters=["q"]'],
    "all three, dispersion, damping, ground": [
        *DENSITY,
        *Q,
        *GROUND,
        "physics.reference_frequency=30",
        "inversion.damping=2",
    ],
    "time, damping, ground, Küpper": [
        *IN_TIME,
        *GROUND,
        "inversion.damping=4",
        'survey.wavelet={kind="kuepper", frequency=12}',
    ],
    "time, density": [*IN_TIME, *DENSITY],
    "time, density, free surface": [*IN_TIME, *DENSITY, "physics.top=free", "inversion.stages=[{}]"],
    "time, density, held": [
        *IN_TIME,
        *DENSITY,
        'inversion.parameters=["vp"]',
        "numerics.order=4",
        "survey.wavelet.frequency=11",
    ],
    "curved": RUGGED,
    "curved, all three, full grid": [*RUGGED, *DENSITY, *Q, "numerics.coarsen=false"],
    "staircase": [*RUGGED, *DENSITY, "numerics.topography=staircase"],
    "time, curved": [*IN_TIME, *RUGGED],
    "time, curved, density": [*IN_TIME, *RUGGED, *DENSITY],
    "time, staircase": [*IN_TIME, *RUGGED, *DENSITY, "numerics.topography=staircase"],
    "time": IN_TIME,
    "time, free surface": [*IN_TIME, "physics.top=free"],
    "time, full band": [*IN_TIME, "inversion.stages=[{}]"],
    "time, order 4": [*IN_TIME, "numerics.order=4", "survey.wavelet.frequency=11", "physics.top=free"],
    "time, order 2": [*IN_TIME, "numerics.order=2", "survey.wavelet.frequency=4", "inversion.stages=[{}]"],
    "time, order 12, curved": [*IN_TIME, *RUGGED, *DENSITY, "numerics.order=12", "survey.sources.x.count=2"],
    "huber, noise": ["inversion.misfit=huber", "survey.noise={level=0.3}", "processing.normalise=true"],
    "correlation, choice of traces": ["inversion.misfit=correlation", *CHOICE],
    "phase, source, filters": ["inversion.misfit=phase", "processing={estimate_source=true, bandpass=[9, 30]}"],
    "source, geophones": ["processing.estimate_source=true", 'survey.components=["z"]', *RUGGED],
    "time, huber, filters, mute": [*FEW, "inversion.misfit=huber", *MUTED, "processing.normalise=true"],
    "time, correlation, source": [*FEW, "inversion.misfit=correlation", *MUTED, "processing.estimate_source=true"],
    "time, source, geophones": [*FEW, *MUTED, "processing.estimate_source=true", 'survey.components=["z"]'],
    "time, envelope": [*FEW, "inversion.misfit=envelope", *CHOICE],
    "time, transport": [*FEW, "inversion.misfit=transport"],
    "time, window": [*IN_TIME, "inversion.window=[0.15, 0.3]"],
    "elastic": [*ELASTIC, *DENSITY],
    "elastic, free surface": [
        *ELASTIC,
        *DENSITY,
        "physics.top=free",
        "survey.sources.z=0",
        "survey.source_type=force_x",
        "survey.receivers.z=3",
        "survey.wavelet.frequency=4",
        "inversion.stages=[{}]",
    ],
    "elastic, fluid": [*ELASTIC, *DENSITY, *FLUID],
    "elastic, hybrid": [*ELASTIC, *DENSITY, *DAMPED],
    "elastic, hybrid, window": [*ELASTIC, *HYBRID, "inversion.window=[0.1, 0.4]", 'survey.components=["z"]'],
    "acoustic, hybrid, free surface": [*IN_TIME, *DENSITY, *DAMPED, "physics.top=free", "survey.sources.x.count=2"],
    "time, q": [*IN_TIME, *ONE, *DENSITY, *Q, "physics.top=free"],
    "hybrid, q, curved": [*IN_TIME, *Q, *RUGGED, *DAMPED, "survey.sources.x={start=33, stop=33, count=1}"],
    "hydrophones and geophones": ['survey.components=["p", "z", "x"]', "processing.estimate_source=true"],
    "time, fibre": [*IN_TIME, *ONE, *FIBRE],
    "acoustic VTI": [*IN_TIME, *ONE, *DENSITY, *THOMSEN, 'survey.components=["p", "z"]', "inversion.tikhonov=100"],
    "viscoelastic VTI, free surface": [
        *ELASTIC,
        *ONE,
        *DENSITY,
        *LOSSY,
        *THOMSEN,
        "physics.top=free",
        "survey.wavelet.frequency=5",
    ],
    "viscoelastic, curved, fibre": [
        *ELASTIC,
        *DENSITY,
        *Q,
        *RUGGED,
        *LAND,
        *FIBRE,
        "survey.receivers.x={start=40, stop=750, count=31}",
    ],
    "sea floor, source": [*ELASTIC, *ONE, *DENSITY, *SEA, "physics.top=free", "processing.estimate_source=true"],
    "sea floor, viscoelastic, hybrid": [*ELASTIC, *ONE, *DENSITY, *LOSSY, *SEA, *DAMPED],
    "SH, gamma": [*SH, "model.true.gamma=0.1", "model.initial.gamma=0"],
    "SH, curved": [*SH, *RUGGED, *LAND],
    "3D viscoelastic VTI": [
        *ELASTIC_VOLUME,
        *THOMSEN[::2],
        "grid={spacing=40, shape=[6, 4, 6]}",
        "model.true.q=40",
        "model.initial={vs=1650, gamma=0.05}",
        "survey={sources={x=23, y=21, z=187}, receivers={x=[171, 30], y=[100, 111], z=23}, duration=0.9}",
        'survey.wavelet={kind="ricker", frequency=4}',
    ],
    "3D acoustic": [*VOLUME, *DENSITY],
    "3D acoustic, uniform density, free surface": [*VOLUME, "physics.top=free"],
    "3D elastic, free surface": [
        *ELASTIC_VOLUME,
        *DENSITY,
        "physics.top=free",
        "survey.wavelet.frequency=3.5",
        "survey.duration=0.9",
        "survey.sources={x=83, y=61, z=37}",
    ],
    "3D elastic, hybrid": [
        *ELASTIC_VOLUME,
        *DENSITY,
        *DAMPED,
        "survey.duration=0.6",
        "inversion.damping=20",
        "survey.sources={x=83, y=61, z=237}",
    ],
}
EXACT = ["numerics.precision=double", "inversion.total_variation=0"]
pytestmark = pytest.mark.filterwarnings("ignore:.*SH waves do not depend")
each_case = pytest.mark.parametrize("settings", CASES.values(), ids=CASES)


def rough_start(experiment):
    """Not the start itself, where Tikhonov's gradient is zero."""
    rng = np.random.default_rng(5)
    start = experiment.initial
    return start | {
        name: start[name] + magnitude(name, start[name]) * rng.uniform(-0.005, 0.005, start[name].shape)
        for name in experiment.inverted
    }


@each_case
def test_the_gradient_matches_central_differences(small, settings):
    experiment = fwi_cli.load(small, EXACT + settings)
    misfit, model = fwi_cli.objective(experiment, workers=1), rough_start(experiment)
    _, gradient = misfit(model)
    for name in experiment.inverted:
        for direction in gradient_test.directions(model, name).values():
            above, below = (misfit(model | {name: model[name] + step * direction[name]})[0] for step in (1e-5, -1e-5))
            assert np.vdot(gradient[name], direction[name]) == pytest.approx((above - below) / 2e-5, rel=1e-4)


@each_case
def test_the_born_operator_is_the_derivative_of_the_data_and_has_its_adjoint(small, settings):
    plan = plan_of(small, *EXACT, *settings)
    solver, model = (
        plan.objective(0).solver,
        plan.experiment.initial,
    )
    tolerance = 1e-4 if "physics.domain=hybrid" in settings else 1e-6 if plan.plan.meshing.staggered else 1e-9
    for name in plan.experiment.inverted:
        change = gradient_test.directions(model, name)["random"]
        scattered = solver.born(model, change)
        above, below = (solver.forward(model | {name: model[name] + step * change[name]}) for step in (1e-5, -1e-5))
        np.testing.assert_allclose(scattered, (above - below) / 2e-5, atol=1e-6 * np.abs(scattered).max())
        data = np.random.default_rng(2).permutation(scattered.ravel()).reshape(scattered.shape)
        back = born_adjoint(solver, model, data)
        assert np.vdot(back[name], change[name]) == pytest.approx(np.vdot(data, scattered).real, rel=tolerance)


@pytest.mark.parametrize("direction", ["random", "edges"])
def test_the_taylor_test_is_second_order_and_can_fail(small, direction):
    plan = plan_of(small, *EXACT)
    objective, start = plan.objective(0), plan.experiment.initial
    change = gradient_test.directions(start, "vp")[direction]
    assert gradient_test.taylor_test(objective.evaluate, start, change).order == pytest.approx(2, abs=0.2)

    def wrong(model):
        evaluation = objective.evaluate(model)
        evaluation.gradient["vp"] *= 1.01
        return evaluation

    assert not gradient_test.taylor_test(wrong, start, change).passed


@each_case
def test_single_precision_gives_the_same_gradient(small, settings):
    gradients = []
    for precision in ("single", "double"):
        experiment = fwi_cli.load(small, [*EXACT, *settings, f"numerics.precision={precision}"])
        gradients.append(fwi_cli.objective(experiment)(experiment.initial)[1])
    for name, exact in gradients[1].items():
        assert np.linalg.norm(gradients[0][name] - exact) < 1e-2 * np.linalg.norm(exact)
