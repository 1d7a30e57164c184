"""What docs/architecture.md says of the code, beside what `make lint` checks."""

import ast
from typing import get_args

from helpers import ROOT

from fwi_cli.config.inversion import StageSettings
from fwi_cli.config.schema import PhysicsTable
from fwi_cli.config.starts import FromData
from fwi_cli.inversion.norms import NORMS
from fwi_cli.physics.equations import EQUATIONS
from fwi_cli.starts.loading import STARTS


def test_no_class_has_over_twenty_methods():
    nodes = [node for path in (ROOT / "fwi_cli").rglob("*.py") for node in ast.walk(ast.parse(path.read_text("utf-8")))]
    classes = [node for node in nodes if isinstance(node, ast.ClassDef)]
    assert len(classes) > 100
    assert not [each.name for each in classes if sum(isinstance(item, ast.FunctionDef) for item in each.body) > 20]


def test_the_schema_offers_what_is_registered():
    assert set(NORMS) == set(get_args(get_args(StageSettings.model_fields["misfit"].annotation)[0]))
    assert set(EQUATIONS) == set(get_args(PhysicsTable.model_fields["equation"].annotation))
    assert set(STARTS) == {get_args(table.model_fields["kind"].annotation)[0] for table in get_args(FromData)}
