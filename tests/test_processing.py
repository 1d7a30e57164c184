"""Processing, source estimation, geophones, noise and the misfits."""

import json

import numpy as np
import pytest
from helpers import IN_TIME, exact_traces, fwi, green, plan_of, relative_error, sets
from scipy import signal, stats

import fwi_cli
from fwi_cli.inversion import norms
from fwi_cli.inversion.misfit import WHOLE
from fwi_cli.survey.filters import Filters, as_from_a_line

EXACT = ["inversion.total_variation=0", "numerics.coarsen=false"]
STEPS = {
    "bandpass": "[10, 25]",
    "notch": "[12]",
    "offsets": "[150, 400]",
    "exclude": "[{receivers=[0, 1, 2, 3, 30]}, {shots=[2]}]",
    "hold_out": "[1, 5]",
    "mute": "{velocity=2000, after=0.08}",
    "normalise": "true",
    "estimate_source": "true",
}


@pytest.mark.parametrize("domain", [[], IN_TIME], ids=["frequency", "time"])
def test_each_step_leaves_the_true_model_fitting_and_changes_the_gradient(small, domain):
    def evaluated(*settings):
        experiment = fwi_cli.load(small, [*domain, *EXACT, *settings])
        misfit = fwi_cli.objective(experiment)
        return misfit(experiment.true)[0], *misfit(experiment.initial)

    plain = evaluated()[2]["vp"]
    for key in STEPS if domain else STEPS.keys() - {"mute"}:
        at_truth, at_start, gradient = evaluated(f"processing.{key}={STEPS[key]}")
        assert at_truth < 2e-3 * at_start, key
        assert relative_error(gradient["vp"], plain) > 0.03, key


def test_the_filters_are_scipys_analogue_ones():
    frequencies = np.linspace(0.1, 100, 50)
    low, high = (
        signal.freqs(*signal.butter(4, at, kind, analog=True), frequencies)[1]
        for at, kind in ((40, "low"), (8, "high"))
    )
    np.testing.assert_allclose(Filters((8, 40)).response(frequencies), low * high)
    hum = np.sin(2 * np.pi * 60 * 0.001 * np.arange(2000))[None]
    assert np.abs(Filters(None, (60,)).apply(hum, 0.001)[0, 500:]).max() < 1e-3


def test_the_correction_turns_a_points_records_into_a_lines():
    times, offsets = 0.001 * np.arange(1500), np.array([900.0, 2000.0])
    phase = (np.pi * 20 * (times - 0.07 - offsets[:, None] / 2000)) ** 2
    point = (1 - 2 * phase) * np.exp(-phase) / (4 * np.pi * offsets[:, None])
    line = as_from_a_line(point, 0.001, np.maximum(times - 0.07, 0.01), offsets)
    assert relative_error(line, exact_traces(20, 0.07, times, offsets, 2000)) < 0.03


@pytest.mark.parametrize("domain", [[], [*IN_TIME, "survey.duration=1"]], ids=["frequency", "time"])
def test_geophones_on_a_free_surface_record_the_exact_velocity(small, domain):
    settings = [
        "model={true={vp=2000, rho=1500}}",
        "grid.shape=[45, 80]",
        "physics.top=free",
        'survey.components=["z"]',
    ]
    records = plan_of(
        small, *domain, *settings, "survey.sources={x=100, z=63}", "survey.receivers={x=[300, 707], z=[0, 135]}"
    )
    frequencies, (z, x) = np.array([12.0, 17.0]), records.experiment.geometry.receivers.T[..., None]
    lower, upper = (
        green(frequencies, 2000, np.hypot(at - 63, x - 100)) - green(frequencies, 2000, np.hypot(at + 63, x - 100))
        for at in (z + 0.01, z - 0.01)
    )
    exact = (
        -(lower - upper) / 0.02 / (2j * np.pi * frequencies * 1500) * records.experiment.wavelet.spectrum(frequencies)
    )
    assert relative_error(records.model_data().spectra(frequencies).values, exact) < 0.01


@pytest.mark.parametrize("domain", ["frequency", "time"])
def test_each_shots_own_wavelet_is_found(small, domain):
    observed = plan_of(
        small, *IN_TIME, "survey.duration=0.9", 'survey.wavelet={kind="ricker", frequency=14, delay=0.13}'
    ).model_data()
    observed.values[:] *= (-2.0) ** observed.geometry.shot_of_trace[:, None]
    stage = "inversion.stages=[{frequencies=[12]}]" if domain == "frequency" else "inversion.stages=[{lowpass=25}]"
    plan = plan_of(
        small,
        *IN_TIME,
        *EXACT,
        f"physics.domain={domain}",
        stage,
        "survey.duration=0.9",
        "processing.estimate_source=true",
    )
    objective = plan.objective(0, observed)
    modelled = objective.solver.forward(plan.experiment.true)
    assert objective.misfit(WHOLE, modelled)[0] < 0.002
    rows = observed.geometry.traces_of(3)
    found = next(objective.misfit.compared((rows, slice(None)), modelled[rows]))[0].filter
    if domain == "time":
        found = found @ np.exp(
            -2j * np.pi * 12 * objective.misfit.observed.interval * (np.arange(len(found)) - len(found) // 2)
        )
    true = fwi_cli.load(small, [*IN_TIME, 'survey.wavelet={kind="ricker", frequency=14, delay=0.13}']).wavelet
    assert found * plan.experiment.wavelet.spectrum(np.array([12.0])) == pytest.approx(
        -8 * true.spectrum(np.array([12.0])), rel=0.02
    )


def test_a_dead_trace_counts_for_nothing(small):
    plan = plan_of(small, *IN_TIME, *EXACT, "inversion.misfit=correlation")
    observed = plan.model_data()
    observed.values[40:60] = 0
    assert plan.objective(0, observed).value(plan.experiment.true) < 1e-5


@pytest.mark.parametrize("domain", [[], IN_TIME], ids=["frequency", "time"])
def test_noise_has_its_level_and_follows_its_seed(small, domain):
    clean = plan_of(small, *domain).model_data().values
    first, again, other = (
        plan_of(small, *domain, f"survey.noise={{level=0.1, seed={seed}}}").model_data().values for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, again)
    assert relative_error(first, clean) == pytest.approx(0.1, rel=0.1)
    assert relative_error(first, other) == pytest.approx(0.14, rel=0.1)


def pulse(centre):
    phase = ((np.arange(600) - centre) / 8) ** 2
    return ((1 - 2 * phase) * np.exp(-phase))[None]


def test_transport_is_the_wasserstein_distance_and_grows_with_any_shift(monkeypatch):
    shifts = np.arange(0, 200, 4)
    assert (np.diff([norms.transport(pulse(200 + shift), pulse(200), 1.0, 1)[0] for shift in shifts]) > 0).all()
    assert (np.diff([norms.l2(pulse(200 + shift), pulse(200))[0] for shift in shifts]) < 0).any()
    monkeypatch.setattr(norms, "TRANSPORT_ROUNDING", 1e-9)
    d, o = pulse(300) + 0.5 * pulse(100), pulse(200)
    expected = stats.wasserstein_distance(range(600), range(600), d[0] ** 2, o[0] ** 2)
    assert norms.transport(d, o, 1.0, 1)[0] == pytest.approx(expected, rel=1e-6)


def test_the_other_norms_are_what_their_names_say():
    d, o = 3 * pulse(205), pulse(200)
    assert norms.correlation(d, o, np.sum, 1.0)[0] == pytest.approx(1 - np.corrcoef(d, o)[0, 1])
    assert norms.envelope(d, o, 1e-9)[0] == pytest.approx(
        0.5 * np.sum((abs(signal.hilbert(d)) - abs(signal.hilbert(o))) ** 2), rel=1e-3
    )
    assert norms.huber(np.array([0.5, 10.0]), np.zeros(2), 1.0)[0] == 0.125 + 9.5


def ring(count):
    angles = 2 * np.pi * np.arange(count) / count
    return f"{{x={(400 + 380 * np.cos(angles)).tolist()}, z={(400 + 380 * np.sin(angles)).tolist()}}}"


CAMEMBERT = [
    *IN_TIME,
    "grid={spacing=10, shape=[81, 81]}",
    'model.true.vp={kind="uniform", value=2000, bodies=[{shape="ellipse", x=[130, 670], z=[130, 670], value=2600}]}',
    "model.initial.vp=2000",
    f"survey.sources={ring(8)}",
    f"survey.receivers={ring(40)}",
    "inversion={iterations=20, smoothing=40, total_variation=0.3, bounds={vp=[1700, 3200]}}",
]


@pytest.mark.filterwarnings("ignore:the start looks cycle-skipped")
def test_three_misfits_recover_the_model_from_a_start_on_which_l2_skips_cycles(small):
    ratios = {}
    for name in ("l2", "transport", "adaptive", "graph_space"):
        experiment = fwi_cli.load(small, [*CAMEMBERT, f'inversion.stages=[{{misfit="{name}"}}, {{smoothing=10}}]'])
        errors = fwi_cli.invert(experiment, small.parent / name).summary["rms_error"]["vp"]
        ratios[name] = errors["final"] / errors["initial"]
    print(f"Cycle skipping: {ratios}")
    assert ratios["l2"] > 0.9
    assert max(ratios["transport"], ratios["adaptive"], ratios["graph_space"]) < 0.2


@pytest.mark.parametrize("domain", [["physics.domain=frequency", "inversion.stages=[{frequencies=[12, 17]}]"], []])
def test_with_no_true_model_every_command_works(small, domain):
    folder = small.parent
    fwi("forward", small, "--out", "made", *sets(*IN_TIME), cwd=folder)
    fwi("convert", "made/data.h5", "=1+1.su", cwd=folder)
    (folder / "well.csv").write_text("Depth;Vp\n0;2,0\n100;-999,25\n440;2,4\n")
    start = 'model={initial={vp={kind="gradient", top=2000, bottom=2200}}}'
    options = [*IN_TIME, *domain, start, "grid.shape=[45, 80]", "survey={}", 'data.files=["*.su"]']
    options += ["processing={estimate_source=true, hold_out=[3]}", 'report.well={file="well.csv", x=100, units="km/s"}']
    options = [small, "--out", "out", *sets(*options)]
    assert "1 file(s) of SU; little-endian float32" in fwi("check", *options, cwd=folder).stdout
    for command in ("model", "forward", "spectrum", "invert", "logs"):
        fwi(command, *options, cwd=folder)
    figures = {path.stem for path in (folder / "out/figures").iterdir()}
    assert {"geometry", "fit_by_shot", "wavelets", "illumination", "well", "data_fit"} <= figures
    summary = json.loads((folder / "out/summary.json").read_text())
    assert summary["well_rms_error"]["initial"] == pytest.approx(200 / np.sqrt(2))
    assert all(each["final"] < 0.8 * each["initial"] for each in summary["shot_misfit"].values())
    assert (folder / "out/fit_by_shot.csv").read_text().split("\n")[4].startswith('3,"\'=1+1.su",395,1,')


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["processing.mute={velocity=2000, after=0.1}"], 'processing.mute: it needs physics.domain = "time"'),
        (["inversion.misfit=envelope"], "it is for the time domain"),
        ([*IN_TIME, "inversion.misfit=phase"], "it is for the frequency and hybrid domains"),
        (["processing.offsets=[5000, 6000]"], "it leaves no trace to fit"),
        (["processing.exclude=[{receivers=[35]}]"], "there is no receiver 35: they are 0 to 34"),
        (["processing.hold_out=[7]"], "there is no shot 7"),
        (["processing.point_to_line=true"], "it is for records from"),
        ([*IN_TIME, "processing.bandpass=[100, 200]"], "the wavelet spans"),
    ],
)
def test_processing_that_cannot_act_is_refused(small, settings, words):
    with pytest.raises(fwi_cli.InputError, match=words):
        fwi_cli.load(small, settings)
