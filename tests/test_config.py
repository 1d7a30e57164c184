"""Parsing the experiment file, and the models and surveys that it describes."""

import typing

import numpy as np
import pytest
import tomli_w
from helpers import IN_TIME, ROOT, SMALL, block_model, marmousi, plan_of
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pydantic import BaseModel

import fwi_cli
from fwi_cli.config import parser
from fwi_cli.config.schema import Config
from fwi_cli.experiment.logs import log_points
from fwi_cli.io.cells import lines_of, plain_rows
from fwi_cli.report import deviation

reusing_files = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def tables(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from tables(argument)


def schema_keys(table, prefix="", inside=()):
    """The dotted names of all keys that hold values."""
    for name, field in table.model_fields.items():
        children = [child for child in tables(field.annotation) if child not in inside]
        for child in children:
            yield from schema_keys(child, f"{prefix}{name}.", (*inside, table))
        yield prefix + name


KEYS = sorted(set(schema_keys(Config)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_unicode_form_reads_like_the_clean_file(small, encoding, line_end):
    text = SMALL.replace("A block", "Côte 地震")
    small.write_bytes(text.replace("\n", line_end).encode(encoding))
    assert fwi_cli.load(small).config == parser.checked(parser.document_of(text))


@pytest.mark.parametrize("domain", ["frequency", "time"])
def test_the_resolved_file_is_the_same_experiment(small, domain):
    plan = plan_of(small, "inversion={}", f"physics.domain={domain}")
    small.write_text(plan.stamp().config, "utf-8")
    listed = plan_of(small)
    assert (listed.stages, listed.stamp().config) == (plan.stages, plan.stamp().config)
    small.write_text(listed.stamp().config, "utf-8")
    assert plan_of(small).stamp() == listed.stamp()


def test_models_from_numbers_layers_gradients_and_files(small):
    def column(spec):
        return fwi_cli.load(small, [f"model.initial.vp={spec}", "grid.origin.z=-20"]).initial["vp"][:, 40]

    assert (column("2100") == 2100).all()
    np.testing.assert_allclose(column('{kind="gradient", top=2000, bottom=2440}'), 2000 + 10 * np.arange(45))
    layers = column('{kind="layers", layers=[{value=1900}, {top=100, value=2200, gradient=0.5}]}')
    assert layers[[0, 11, 12, 14]].tolist() == [1900, 1900, 2200, 2210]
    np.savez(small.parent / "two.npz", other=np.ones(3), speed=np.asfortranarray(block_model() / 1000).astype(">f8"))
    np.testing.assert_allclose(column('{file="two.npz", key="speed", units="km/s"}'), block_model()[:, 40])
    kept = column('{kind="smoothed", sigma=50, keep_above=30}') == block_model()[:, 40]
    assert kept[:6].tolist() == [True] * 5 + [False]


def test_receivers_can_be_shared_moving_or_listed_by_shot(small):
    def receivers(spec):
        geometry = fwi_cli.load(small, ["survey.sources={x=[10, 700], z=5}", f"survey.receivers={spec}"]).geometry
        return [geometry.receivers[geometry.traces_of(shot), 1].tolist() for shot in (0, 1)]

    assert receivers("{x={start=90, stop=0, step=40}, z=0}") == [[90, 50, 10]] * 2
    assert receivers('{offset=[-50, 50, 100], z=0, outside="drop"}') == [[60, 110], [650, 750]]
    assert receivers("[{x=[1, 2, 3], z=0}, {x=4, z=[0, 10]}]") == [[1, 2, 3], [4, 4]]


SINGH_TABLE_4_1 = """
    1.5 1.5 1.5 1.77 1.76 1.74 1.81 1.70 1.93 1.84 2.00 2.51 2.63 2.61 4.14 2.83 2.97 3.47 2.44 4.5
    1.5 1.5 1.5 1.67 1.65 1.69 1.72 2.29 2.40 2.39 3.16 2.75 2.58 2.70 2.89 3.28 3.2 3.8 3.3 3.9
    1.5 1.5 1.5 1.58 1.66 1.63 2.20 2.53 2.47 2.30 2.39 2.4 3.35 2.89 4.45 4 2.65 2.5 4.23 4
"""


def test_marmousi_is_singhs_model_and_experiment():
    plan = plan_of(ROOT / "configs/marmousi_freq.toml")
    experiment = plan.experiment
    logs = deviation.sample_logs(
        experiment.grid, *log_points(experiment.config.report.logs, experiment.grid), experiment.true["vp"]
    )
    np.testing.assert_allclose(logs.ravel() / 1000, np.array(SINGH_TABLE_4_1.split(), float), atol=0.0095)
    assert (marmousi() == 1500).all(axis=1).sum() == 25
    assert np.sqrt(np.mean((experiment.initial["vp"] - marmousi()) ** 2)) == pytest.approx(329, abs=1)
    assert (experiment.geometry.shots, experiment.geometry.traces) == (30, 2700)
    assert min(plan.stages[0].band.frequencies) >= 3


numbers = st.one_of(st.integers(-5, 900), st.integers(), st.floats(), st.floats(0.01, 3000))
values = st.recursive(
    st.one_of(numbers, st.booleans(), st.text(max_size=5)),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["x", "z", "kind", "file"]), inner),
    max_leaves=4,
)


@settings(reusing_files, max_examples=600)
@given(st.sampled_from([[], IN_TIME]), st.sampled_from(KEYS), values)
@pytest.mark.filterwarnings("ignore::fwi_cli.ExperimentWarning")
def test_any_value_of_any_key_loads_or_is_refused(small, domain, key, value):
    text = tomli_w.dumps({"v": [[value]]}).partition("[")[2].partition("[")[2].rpartition("]")[0].rpartition("]")[0]
    try:
        plan = plan_of(small, *domain, f"{key.replace('stages.', 'stages.0.')}={text.strip().removesuffix(',')}")
        plan.require_memory(inverting=True)
    except fwi_cli.InputError:
        return
    assert parser.checked(parser.document_of(plan.stamp().config)).grid.shape == [45, 80]
    assert plan.memory_needed(inverting=True) > 0


@reusing_files
@given(st.sampled_from(["small.toml", "vp.npy"]), st.integers(0, 500), st.binary(max_size=6), st.integers(0, 6))
def test_a_damaged_file_loads_or_is_refused(small, name, place, junk, cut):
    path = small.parent / name
    clean = path.read_bytes()
    path.write_bytes(clean[:place] + junk + clean[place + cut :])
    try:
        assert np.isfinite(fwi_cli.load(small).initial["vp"]).all()
    except fwi_cli.InputError:
        pass
    finally:
        path.write_bytes(clean)


@given(st.text(alphabet='0123456789.,;"\n\t-e x', max_size=60))
def test_any_stored_table_parses_or_is_refused(text):
    try:
        table = deviation.parse_csv(",".join(deviation.COLUMNS) + "\n" + text)
    except fwi_cli.InputError:
        return
    assert table.shape[1] == 6


@given(
    st.lists(st.tuples(st.floats(-1e4, 1e4), st.floats(-1e4, 1e4)), min_size=2, max_size=8),
    st.sampled_from(
        [(" ", "."), (",", "."), (", ", "."), (";", "."), ("\t", "."), (";", ","), ("\t", ","), (" ", ",")]
    ),
    st.sampled_from(["", "Line 7, 2024\nx z\n", "# a comment\n\n"]),
)
def test_columns_read_the_same_however_they_were_saved(rows, style, head):
    lines = [style[0].join(f"{value:.6e}".replace(".", style[1]) for value in row) for row in rows]
    np.testing.assert_allclose(plain_rows(lines_of(head + "\n".join(lines) + "\n\n"))[2], rows, rtol=1e-6)


def test_marmousi2_is_the_set_up_that_sweep_publishes():
    experiment = fwi_cli.load(ROOT / "configs/marmousi2.toml")
    start, geometry = experiment.initial["vp"], experiment.geometry
    np.testing.assert_allclose(start[:, 0], np.r_[[1500] * 37, np.linspace(1500, 4000, 244)], rtol=1e-6)
    assert np.sqrt(np.mean((start - experiment.true["vp"]) ** 2)) == pytest.approx(473.7, abs=0.05)
    assert (start.shape, geometry.shots, geometry.traces) == ((281, 1361), 114, 114 * 1361)
