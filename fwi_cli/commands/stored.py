"""Whether the inversion in a folder is this experiment's."""

import contextlib
from pathlib import Path

import tomli

from fwi_cli.compute.workers import Workers
from fwi_cli.config.parser import differing_keys
from fwi_cli.errors import InputError, warn
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.io import hdf5
from fwi_cli.io.results import Inversion, read_inversion
from fwi_cli.planning.fingerprints import stamp
from fwi_cli.planning.plan import Plan, make_plan

RESULT = "inversion.h5"


def plan_for(experiment: Experiment, workers: Workers, folder: Path | None) -> tuple[Experiment, Plan]:
    """Today's; but a run in `folder` that release 0.1.0 began keeps the defaults that it began with."""
    if folder:
        with contextlib.suppress(InputError), hdf5.opening(folder / RESULT) as file:
            plan = make_plan(earlier := experiment.as_first_released(), workers)
            if stamp("inversion", earlier, plan.stages).fingerprint == hdf5.stamp_of(file).fingerprint:
                return earlier, plan
    return experiment, make_plan(experiment, workers)


def mismatch(folder: Path, stored: hdf5.Stamp, own: hdf5.Stamp) -> str | None:
    """How a stored result's experiment differs from this one, if it does."""
    if stored.fingerprint == own.fingerprint:
        return None
    keys = differing_keys(tomli.loads(stored.config), tomli.loads(own.config))
    keys = [key for key in keys if not key.startswith(("title", "report", "numerics.memory"))]
    keys.sort(key=lambda key: key in ("inversion.stages", "model.initial.rho"))  # which the program may have chosen
    return f"{folder / RESULT} is the result of a different experiment: " + (
        f"{', '.join(keys[:6])} changed" if keys else "an input file changed, or is read differently by this version"
    )


def describe_folder(folder: Path, own: hdf5.Stamp) -> str:
    if not (folder / RESULT).exists():
        return f"Results will go to {folder}"
    stored = read_inversion(folder / RESULT)
    state = "finished" if stored.finished else f"to be resumed after iteration {stored.history[-1].iteration}"
    return mismatch(folder, stored.stamp, own) or f"{folder} holds this inversion, {state}"


def result_to_report(experiment: Experiment, plan: Plan, folder: Path) -> Inversion:
    """The folder's result as it stands. No lock is needed: the file is only ever replaced whole."""
    if not (folder / RESULT).exists():
        raise InputError(f"{folder / RESULT} does not exist\n  Run `fwi invert` first, or name its folder with --out.")
    stored = read_inversion(folder / RESULT)
    if problem := mismatch(folder, stored.stamp, stamp("inversion", experiment, plan.stages)):
        if stored.grid != experiment.grid:
            raise InputError(f"{problem}\n  Use the file and the --set options that made it.")
        warn(f"{problem}; the stored result is used")
    return stored
