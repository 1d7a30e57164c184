"""`fwi appraise`: against the dense posterior, with every solver, and as a command."""

import shutil

import h5py
import numpy as np
import pytest
import xarray
from helpers import ELASTIC, HYBRID, IN_TIME, RUGGED, VOLUME, fwi, plan_of, read, sets, write_experiment
from scipy import fft, ndimage

import fwi_cli
from fwi_cli.appraisal.measures import resolution_length
from fwi_cli.appraisal.windows import Window
from fwi_cli.commands import appraise
from fwi_cli.commands.output import Output, Watcher
from fwi_cli.io.appraisal import read_appraisal
from fwi_cli.report import model_figures

NOISE = "survey.noise.level=0.05"
TINY = [
    "grid={spacing=20, shape=[20, 26]}",
    'model.true.vp={kind="uniform", value=2000, random={deviation=90, length=50, hurst=0.5}}',
    "model.initial.vp=2000",
    "survey.sources={x={start=20, stop=480, count=6}, z=20}",
    "survey.receivers={x={start=5, stop=495, count=20}, z=30}",
    "inversion={offset_power=0, iterations=30, stages=[{frequencies=[4, 6, 8, 10]}]}",
    "numerics.coarsen=false",
    NOISE,
]


def appraised(path, *settings, products=None, prior=None, workers=1):
    """The findings, and the result that they are of."""
    planned, folder = plan_of(path, *settings, workers=workers), path.parent / "run"
    result = fwi_cli.invert(planned.experiment, folder, workers=1)
    output = Output.of(planned.experiment, folder, Watcher())
    stored = appraise.finished_result(planned.experiment, planned.plan, folder)
    return appraise.appraise(planned.experiment, planned.plan, output, stored, prior, products), result


def dense_posterior(experiment, vp, prior):
    """Deviations (m/s), resolution lengths (m) and the noise, in plain NumPy from the definitions in the manual."""
    jacobian, data = fwi_cli.jacobian(experiment, {"vp": vp}, workers=1), fwi_cli.forward(experiment)
    far = experiment.geometry.offsets >= 60
    weights = np.tile((far[:, None] / np.linalg.norm(data.spectra[far], axis=0) / 2).ravel(), 2)
    matrix = weights[:, None] * (jacobian @ np.diag(vp.ravel()))
    noise = np.mean((weights * jacobian.residual)[weights > 0] ** 2)
    z, x = (20.0 * each.ravel() for each in np.indices(vp.shape))
    distances = np.hypot(np.subtract.outer(z, z) / prior.vertical, np.subtract.outer(x, x) / prior.sideways)
    covariance, hessian = prior.deviation**2 * np.exp(-distances), matrix.T @ matrix / noise
    posterior = np.linalg.inv(hessian + np.linalg.inv(covariance))
    lengths = []
    for axis, count in enumerate(vp.shape):
        cosines, passed = fft.dct(np.eye(count), axis=0, norm="ortho"), 0
        peaks = np.arange(int(np.log2(count)) - 1)  # in octaves below half of Nyquist's wavenumber
        for peak in peaks:
            band = np.interp(np.log2(count / 2 / (np.arange(count) + 1e-9)), peaks, peaks == peak)
            both = [np.eye(20), np.eye(26)]
            both[axis] = cosines.T * np.sqrt(band) @ cosines
            kept, whole = (np.diag(np.kron(*both) @ of @ np.kron(*both)) for of in (covariance - posterior, covariance))
            passed = passed + np.pi * band.mean() * kept / whole
        lengths.append(20 * np.clip(2.355 * np.sqrt(np.pi / 2) / passed, 1, count).reshape(vp.shape))
    return vp * np.sqrt(np.diag(posterior)).reshape(vp.shape), *lengths, noise


@pytest.mark.parametrize(("axis", "width"), [(0, 3.0), (0, 9.0), (1, 6.0), (1, 20.0)])
def test_a_known_blur_gives_its_own_width(axis, width):
    drawn = np.random.default_rng(0).standard_normal((30, 80, 160))
    blurred, window = (
        ndimage.gaussian_filter1d(drawn, width / 2.355, axis + 1),
        Window(np.ones((80, 160), bool), [5, 5]),
    )
    assert np.median(resolution_length(drawn, blurred, axis, window)) == pytest.approx(width, rel=0.1)


def test_a_small_case_agrees_with_the_dense_posterior(small):
    appraisal, result = appraised(small, *TINY, products=8000)
    found = appraisal.findings["vp"]
    *exact, noise = dense_posterior(fwi_cli.load(small, TINY), result.final["vp"], found.prior)
    assert np.ptp(exact[0]) > 0.5 * exact[0].max()  # or a constant would pass
    assert appraisal.noise == pytest.approx(noise, rel=0.15)
    gaps = [np.abs(own / each - 1) for own, each in zip((found.deviation, *found.lengths), exact, strict=True)]
    assert max(each.mean() for each in gaps) < 0.15


def test_more_noise_gives_larger_deviations_and_longer_lengths(tmp_path):
    quiet, loud = (
        appraised(write_experiment(tmp_path / str(level)), *TINY, f"survey.noise.level={level}", prior=5, products=200)[
            0
        ]
        for level in (0.02, 0.4)
    )
    assert loud.residual == pytest.approx(0.4, rel=0.3)
    assert loud.findings["vp"].prior.deviation == 0.05
    assert loud.findings["vp"].deviation.mean() > 1.2 * quiet.findings["vp"].deviation.mean()
    assert loud.findings["vp"].lengths[0].mean() > 1.2 * quiet.findings["vp"].lengths[0].mean()
    assert loud.findings["vp"].depth.mean() < quiet.findings["vp"].depth.mean()


@pytest.mark.parametrize(
    "settings",
    [
        ["inversion={iterations=3, fixed_above=15}"],
        [*RUGGED, "processing={estimate_source=true, hold_out=[3]}", "inversion.misfit=correlation"],
        [*IN_TIME, "inversion.batch=3"],
        ELASTIC,
        [*ELASTIC, *HYBRID],
        VOLUME,
    ],
    ids=["chosen stages", "rugged", "time", "elastic", "hybrid", "3D"],
)
def test_every_solver_recovers_its_checkerboard_where_it_claims_to_see(small, settings):
    appraisal, result = appraised(small, *settings, NOISE, "inversion.iterations=3", products=24)
    grid = fwi_cli.load(small, settings).grid
    for name, found in appraisal.findings.items():
        seen = found.investigated(grid)
        assert seen.mean() > 0.05
        assert np.corrcoef(found.checkerboard[seen], found.recovered[seen])[0, 1] > (
            0.5 if grid.ndim == 2 else 0.2
        )  # 3D has four shots
        relative = read(result.folder / "appraisal.h5", f"deviation/{name}") / result.final[name]
        assert np.array_equal(np.isnan(relative), grid.above_ground)
        assert np.nanmax(relative) <= found.prior.deviation * (1 + 1e-6)
        assert (relative[:2] == 0).all() == ("fixed_above" in settings[0])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = write_experiment(tmp_path_factory.mktemp("appraised"))
    assert "fwi invert" in fwi("appraise", path, cwd=path.parent, status=2).stderr
    fwi("invert", path, *sets(NOISE), cwd=path.parent)
    return path, fwi("appraise", path, *sets(NOISE), "--workers=2", cwd=path.parent).stdout


def test_the_command_states_its_assumptions_and_writes_the_fixed_layout(run):
    path, said = run
    assert all(words in said for words in ("linearised", "skipped cycle", "The prior", "residual"))
    file = path.parent / "runs/small/appraisal.h5"
    with h5py.File(file) as opened:
        assert (opened.attrs["format"], opened.attrs["format_version"]) == ("fwi-cli appraisal", 1)
        assert "linearised" in opened.attrs["statement"]
        assert [opened[f"resolution/vp/{axis}"].attrs["units"] for axis in "xz"] == ["m", "m"]
        assert opened["resolution/vp/x"].shape == (45, 80)
    deviation = xarray.open_dataset(file, group="deviation").vp
    assert deviation.sel(x=400, z=60) < deviation.sel(x=400, z=440)
    assert xarray.open_dataset(file, group="resolution/vp")["z"].shape == (45, 80)
    assert "linearised" in file.with_name("report.html").read_text("utf-8")


def test_it_does_not_depend_on_the_workers_and_goes_aside_with_its_result(run, tmp_path):
    path = shutil.copytree(run[0].parent, tmp_path / "copy") / "small.toml"
    before = read(file := path.parent / "runs/small/appraisal.h5", "deviation/vp")
    fwi("appraise", path, *sets(NOISE), "--workers=1", cwd=path.parent)
    np.testing.assert_array_equal(read(file, "deviation/vp"), before)
    assert read_appraisal(file, "another result's") is None
    fwi("invert", path, "--restart", cwd=path.parent)
    assert not file.exists()
    assert read_appraisal(file.parent / "older/1/appraisal.h5")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "different experiment"),
        (["--prior=0.1"], "percent"),
        (["--prior=nan"], "percent"),
        (["--products=3"], "from 12"),
    ],
)
def test_bad_input_is_refused(run, options, cause):
    assert cause in fwi("appraise", run[0], *options, cwd=run[0].parent, status=2).stderr


def test_later_figures_fade_below_the_depth_and_logs_carry_bands(run, monkeypatch):
    path, figures = run[0], {}
    monkeypatch.setattr("fwi_cli.report.canvas.save", lambda figure, file: figures.update({file.stem: figure}))
    fwi_cli.invert(fwi_cli.load(path, [NOISE]), folder := path.parent / "runs/small", workers=1)
    found = read_appraisal(folder / "appraisal.h5").findings["vp"]
    (final,) = (ax for ax in figures["inversion_vp"].axes if ax.get_title("left") == "Final")
    assert set(found.depth) <= set(final.collections[0].get_paths()[0].vertices[:, 1])
    band = figures["logs"].axes[1].collections[0].get_paths()[0].vertices
    assert np.ptp(band[band[:, 1] == 200, 0]) == pytest.approx(4 * found.deviation[20, 39:41].mean(), rel=0.05)
    assert (
        not model_figures.logs("vp", ["x"], np.arange(2.0), dict.fromkeys("abc", np.ones((1, 2)))).axes[0].collections
    )
