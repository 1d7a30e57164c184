"""A free surface on the ground: exact solutions, identities, and what users give and get."""

import numpy as np
import pytest
from helpers import GROUND, IN_TIME, ROOT, RUGGED, block_model, fwi, plan_of, read, relative_error, sets
from tilted_plane import tilted_plane_error

import fwi_cli
from fwi_cli.earth.conformal import STEEPEST, conformal_map
from fwi_cli.earth.grid import Grid
from fwi_cli.planning.meshes import Meshing

each_domain = pytest.mark.parametrize("domain", [[], IN_TIME], ids=["frequency", "time"])


def data(path, *settings):
    return plan_of(path, *settings).model_data().values


@pytest.mark.parametrize("domain", ["frequency", "time"])
def test_a_tilted_plane_gives_the_image_solution_and_the_staircase_is_worse(tmp_path, domain):
    curved, staircase = (tilted_plane_error(tmp_path, domain, method, 5.0) for method in ("curved", "staircase"))
    assert curved < 0.003
    assert 3 * curved < staircase < 0.15
    assert tilted_plane_error(tmp_path, domain, "curved", 20.0) < 0.01


def test_the_map_is_the_exact_one_of_a_trochoid():
    def exact(points):
        return points + 20j + 5j * np.exp(2j * np.pi * points / 60)

    line = exact(np.linspace(-60, 1260, 50_000))
    found = conformal_map(Grid(1.0, (60, 1201), surface=tuple(np.interp(np.arange(1201), line.real, line.imag))))
    points = np.add.outer(np.arange(570.0, 630, 7), [0.3j, 2j, 15j]).ravel()
    back = found.inverse(exact(points))
    np.testing.assert_allclose(found(back), exact(points), rtol=0, atol=1e-5)
    np.testing.assert_allclose(back.imag, points.imag, rtol=0.01)  # the ground ends, and the trochoid does not
    np.testing.assert_allclose(found.stretch(back), np.abs(exact(points + 1e-6) - exact(points)) / 1e-6, rtol=0.01)


@each_domain
@pytest.mark.parametrize("method", ["curved", "staircase"])
def test_flat_ground_gives_the_cartesian_solvers_data(small, domain, method):
    flat = data(small, *domain, "physics.top=free")
    np.save(small.parent / "vp.npy", np.pad(block_model(), ((7, 0), (0, 0))))
    raised = ["physics.top=free", "grid.origin.z=-70", "grid.surface.z=0", f"numerics.topography={method}"]
    assert relative_error(data(small, *domain, *raised), flat) < (1e-4 if method == "curved" else 0.15)


def hill(spacing, stations=((210, 130), (640, 160))):
    x = np.arange(0, 801, spacing)
    source, receiver = stations
    return [
        f"grid={{spacing={spacing}, shape=[{960 // spacing + 1}, {len(x)}]}}",
        f"grid.surface={{x={x.tolist()}, z={(120 - 100 * np.exp(-(((x - 400) / 130) ** 2))).tolist()}}}",
        'model={true={vp={kind="gradient", top=2000, bottom=3000}}}',
        f"survey.sources={{x={source[0]}, z={source[1]}}}",
        f"survey.receivers={{x={receiver[0]}, z={receiver[1]}}}",
        "physics.top=free",
    ]


HILL_BANDS = pytest.mark.parametrize(
    "band",
    [["inversion.stages=[{frequencies=[12, 20]}]"], [*IN_TIME, "survey.wavelet.frequency=9", "inversion={}"]],
    ids=["frequency", "time"],
)


@HILL_BANDS
def test_source_and_receiver_can_change_places_on_a_hill(small, band):
    stations = ((213, 127), (433, 41))
    there, back = (data(small, *band, *hill(10, pair)) for pair in (stations, stations[::-1]))
    assert relative_error(there, back) < 1e-4


@HILL_BANDS
def test_the_error_on_a_hill_falls_at_least_as_the_spacing_squared(small, band, monkeypatch):
    monkeypatch.setattr(Meshing, "_spacing_for", lambda _, cell: cell)  # or it would refine the coarsest mesh
    *coarse, finest = (data(small, *band, *hill(h), "numerics.precision=double") for h in (20, 10, 2))
    errors = [relative_error(each, finest) for each in coarse]
    print(f"Hill: {errors[0]:.3%} at 20 m, {errors[1]:.3%} at 10 m")
    assert errors[1] < min(errors[0] / 4, 0.001)


@pytest.mark.filterwarnings("ignore:grid.surface")
@pytest.mark.parametrize("density", [[], ['model.true.rho={kind="gradient", top=500, bottom=3000}']])
def test_energy_does_not_grow_over_50000_steps_on_the_steepest_ground(small, density):
    amplitude = 395 / (2 * np.pi) * np.tan(np.radians(STEEPEST))
    ground = f"grid.surface={{z=120, amplitude={amplitude}, wavelength=395}}"
    plan = plan_of(small, *IN_TIME, *RUGGED, *density, ground, "survey.duration=60", "survey.wavelet.frequency=14")
    model = plan.experiment.true
    solver = plan.true_solver(plan.experiment.geometry.single_shot(3))
    step = solver.time_step(model)
    early, *late = map(np.linalg.norm, solver.wavefields(model, np.array([0.2, *step * np.array([1e4, 3e4, 5e4])])))
    assert 5e4 * step < 60
    assert max(late) < 1e-3 * early
    assert late[-1] < max(late[0], 1e-5 * early)


def test_the_two_solvers_agree_under_rugged_ground_with_density(small):
    both = [*IN_TIME, *RUGGED, 'model.true.rho={kind="gradient", top=1500, bottom=2500}', "survey.wavelet.frequency=12"]
    records, synthesised = (
        plan_of(small, *both).model_data(),
        data(small, *both, "physics.domain=frequency", "inversion={}"),
    )
    far = records.geometry.offsets > 70
    assert relative_error(synthesised[far], records.values[far]) < 0.01


@each_domain
def test_a_coarsened_mesh_gives_the_fine_ones_data(small, domain):
    plan = plan_of(small, *domain, *RUGGED, "survey.receivers.depth=60")
    seen, solver = plan.stage_view(0, plan.observed())
    far = seen.geometry.offsets > 150
    assert plan.stages[0].mesh.spacing > 15
    assert relative_error(solver.forward(plan.experiment.true)[far], seen.values[far]) < 0.04


@pytest.mark.parametrize("air", [0.0, np.nan, 340.0])
def test_what_a_file_holds_above_the_ground_never_reaches_the_rock(small, air):
    settings = [*RUGGED, "grid.surface.smooth=60"]
    clean = fwi_cli.load(small, settings)
    above = fwi_cli.load(small, RUGGED).grid.above_ground
    assert (above & ~clean.grid.above_ground).any()
    np.save(small.parent / "vp.npy", np.where(above, air, block_model()))
    for role in ("true", "initial"):
        np.testing.assert_array_equal(getattr(fwi_cli.load(small, settings), role)["vp"], getattr(clean, role)["vp"])


@pytest.mark.parametrize(
    "surface",
    [
        '{file="depths.txt"}',
        '{file="heights.csv", values="elevation", datum=600}',
        "{x=[0, 300, 790], elevation=[-65, 0, -92]}",
    ],
)
def test_each_way_to_give_the_ground_gives_the_same(small, surface):
    (small.parent / "depths.txt").write_text("# x depth\n0 65\n300 0\n790 92\n")
    (small.parent / "heights.csv").write_text("x;Elevation\r\n0;535,0\r\n300;600\r\n790;508,0\r\n", "utf-16")
    assert fwi_cli.load(small, [*RUGGED, f"grid.surface={surface}"]).grid == fwi_cli.load(small, RUGGED).grid


def test_the_ground_can_be_found_in_a_transposed_text_model(small):
    air = fwi_cli.load(small, RUGGED).grid.above_ground
    np.savetxt(small.parent / "vp.dat", np.where(air, 340, block_model()).T)
    found = fwi_cli.load(small, [*RUGGED, 'model.true.vp={file="vp.dat", axes="xz"}', "grid.surface={air=1000}"])
    np.testing.assert_array_equal(found.grid.above_ground, air)
    np.testing.assert_array_equal(found.true["vp"][~air], block_model()[~air])


def test_an_empty_cell_is_not_passed_over_in_silence(small):
    (small.parent / "ground.csv").write_text("x,z\n0,10\n400,\n790,10\n")
    with pytest.warns(fwi_cli.ExperimentWarning, match="1 row.* an empty cell"):
        assert set(fwi_cli.load(small, ['grid.surface={file="ground.csv"}']).grid.surface) == {10}


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("grid.surface={x=[0, 700], z=[10, 20]}", "spans x = 0 to 700 m, and the grid 0 to 790 m"),
        ("grid.surface={x=[0, 790], z=[10, -69]}", "at x = 110 m it lies at z = -1 m"),
        ("grid.surface={x=[0, 500, 400, 790], z=[0, 0, 0, 0]}", "400 follows 500"),
        ('grid.surface={file="backwards.txt"}', "400 follows 500"),
        ('grid.surface={file="heights.txt"}', "datum minus elevation"),
        ("grid.surface={x=[0, 400, 410, 790], z=[0, 0, 30, 30]}", "from x = 400 to 410 m its slope is 71.6°"),
        ("grid.surface={air=2450}", "at x = 0 m nothing is faster"),
        ("grid.surface={z=10, datum=5}", "datum goes with elevations"),
        ("survey.sources={x=[300, 790], z=50}", "At x = 790 m one is 42 m above the ground"),
        ('physics.top="absorbing"', "numerics.topography: it goes with"),
    ],
)
def test_bad_ground_is_refused_with_its_place(small, setting, words):
    (small.parent / "backwards.txt").write_text("0 0\n500 0\n400 0\n790 0\n")
    (small.parent / "heights.txt").write_text("x elevation\n0 10\n790 20\n")
    with pytest.raises(fwi_cli.InputError, match=words):
        fwi_cli.load(small, [*RUGGED, "numerics.topography=curved", setting])


def test_a_peak_too_sharp_for_the_mesh_gets_a_warning(small):
    with pytest.warns(fwi_cli.ExperimentWarning, match=r"rounds off the sharp peak at x = (39\d|40\d)"):
        fwi_cli.load(small, [*RUGGED, "grid.surface={x=[0, 250, 400, 550, 790], z=[210, 210, 0, 210, 210]}"])


def test_a_station_on_the_free_ground_gets_a_warning(small):
    with pytest.warns(fwi_cli.ExperimentWarning, match="receivers: some lie on the free surface"):
        assert not data(small, *GROUND, "physics.top=free").any()


@each_domain
def test_an_inversion_improves_the_rock_and_leaves_the_sky_blank(small, domain):
    fwi("invert", small, "--out", "out", *sets(*domain, *RUGGED, "inversion.iterations=10"), cwd=small.parent)
    true, initial, final = (
        read(small.parent / "out/inversion.h5", f"{role}/vp") for role in ("true", "initial", "final")
    )
    np.testing.assert_array_equal(np.isnan(final), fwi_cli.load(small, RUGGED).grid.above_ground)
    assert np.nanstd(final - true) < 0.75 * np.nanstd(initial - true)
    assert (small.parent / "out/figures/mesh.png").exists()


def test_the_thrust_belt_is_as_rugged_as_its_file_says():
    grid = fwi_cli.load(ROOT / "configs/topography.toml").grid
    assert np.ptp(grid.ground) >= 600
    assert 29 < np.degrees(np.arctan(np.abs(np.diff(grid.ground)).max() / grid.spacing)) < 31


def test_foothills_says_where_to_get_its_model(tmp_path):
    fwi("init", "foothills", ".", cwd=tmp_path)
    assert "github.com/seisfwi/SWIT" in fwi("invert", "foothills.toml", cwd=tmp_path, status=2).stderr


def test_foothills_has_the_ground_that_others_found_and_no_air_in_its_rock(reference_data):
    folder = reference_data / "foothills"
    settings = [f"model.true.vp.file='{folder / 'Foothill_801_321_25m.dat'}'"]
    found = fwi_cli.load(ROOT / "configs/foothills.toml", settings)
    given = f"grid.surface={{file='{folder / 'ground.txt'}', smooth={found.config.grid.surface.smooth}}}"
    assert found.grid == fwi_cli.load(ROOT / "configs/foothills.toml", [*settings, given]).grid
    assert found.true["vp"].min() > 3500
