import os
from pathlib import Path

import few_figures
import pytest
from helpers import write_experiment
from hypothesis import settings

from fwi_cli.compute.workers import single_threaded_blas

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=100, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _bounded_blas():
    with single_threaded_blas():
        yield


@pytest.fixture(autouse=True, scope="session")
def _few_figures(tmp_path_factory):
    folder = tmp_path_factory.getbasetemp()
    folder = (folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "rendered"
    folder.mkdir(exist_ok=True)
    with pytest.MonkeyPatch.context() as patched:
        patched.setenv("FWI_RENDERED", str(folder))
        patched.setattr(few_figures.canvas, "save", few_figures.save)
        yield


@pytest.fixture
def small(tmp_path):
    """The file of a small experiment that inverts in about a second."""
    return write_experiment(tmp_path)


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("FWI_REFERENCE_DATA")
    if not folder:
        pytest.skip("FWI_REFERENCE_DATA does not name the folder of outside test data")
    return Path(folder)
