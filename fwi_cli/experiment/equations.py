"""Whether an experiment's equation, domain, grid and parameters go together."""

from fwi_cli.config.schema import Config
from fwi_cli.earth.elasticity import require_physical
from fwi_cli.earth.grid import Grid, Model
from fwi_cli.errors import InputError, concerning


def with_domain(config: Config, grid: Grid) -> Config:
    """With the quickest domain that can serve, if the file names none."""
    physics = config.physics
    usual = "hybrid" if grid.ndim == 3 else "time" if physics.equation == "elastic" else "frequency"
    if "domain" not in physics.model_fields_set:
        return config.model_copy(update={"physics": physics.model_copy(update={"domain": usual})})
    if physics.domain == "frequency" != usual:
        raise InputError(
            'physics.domain = "frequency": that solver is for 2D acoustic waves, and this experiment is '
            f'{grid.ndim}D {physics.equation}\n  Use "hybrid", which inverts a few frequencies too, or "time".'
        )
    return config


def check_models(grid: Grid, true: Model, initial: Model, own_vs: bool) -> None:
    for role, model in (("true", true), ("initial", initial)):
        with concerning(f"model.{role}.vs"):
            require_physical(grid, model)
    if own_vs and not initial["vs"].any():
        raise InputError("model.initial.vs: it is zero everywhere, and a fluid stays fluid\n  Give it a value.")


def check_parameters(config: Config, grid: Grid) -> None:
    true, initial = config.model.true.given(), config.model.initial.given()
    physics, elastic = config.physics, config.physics.equation == "elastic"
    if true and "vp" not in true:
        raise InputError("model.true: it has no vp\n  Add that, or give known parameters in [model.initial].")
    for role, given, whole in (("true", true, true), ("initial", initial, true | initial)):
        if "q" in given and physics.domain != "frequency":
            raise InputError(
                f'model.{role}.q: the time solver has no attenuation\n  Remove it, or use domain = "frequency".'
            )
        if "vs" in given and not elastic:
            raise InputError(
                f'model.{role}.vs: acoustic waves have none\n  Remove it, or set physics.equation = "elastic".'
            )
        if elastic and whole and "vs" not in whole:
            raise InputError(f"model.{role}.vs: elastic waves need it\n  Add it; it is 0 in a fluid.")
    _check_spoiling(config)
    if physics.reference_frequency and "q" not in true | initial:
        raise InputError("physics.reference_frequency: it sets the dispersion that comes with q, and there is no q")
    named = config.survey.components or []
    if len(set(named)) < len(named):
        raise InputError(f"survey.components = {named}: it holds one twice")
    if "p" in named and (elastic or len(named) > 1):
        raise InputError(
            'survey.components: hydrophones, "p", are modelled alone, and with acoustic waves\n'
            "  Choose them or the geophones."
        )
    for key, axes in (("source_type", config.survey.source_type), ("components", named)):
        if axes and not elastic and axes not in (["z"], ["p"]):
            raise InputError(
                f'survey.{key}: it is for elastic waves\n  Remove it, or set physics.equation = "elastic".'
            )
        if axes and "y" in axes and grid.ndim == 2:
            raise InputError(f"survey.{key}: a 2D grid has no y\n  Use x or z.")


def _check_spoiling(config: Config) -> None:
    """The keys that make synthetic data more like field data."""
    survey, noise, inverts = config.survey, config.survey.noise, bool(config.model.initial.given())
    if config.data and (noise or survey.low_cut):
        raise InputError(
            f"survey.{'noise' if noise else 'low_cut'}: it is for synthetic data, and there is [data]\n  Remove it."
        )
    records = config.physics.domain != "frequency" or ((survey.duration or survey.interval) and not inverts)
    for key, value in {
        "low_cut": survey.low_cut,
        "noise.of": noise and noise.of,
        "noise.highest": noise and noise.highest,
    }.items():
        if value and not records:
            raise InputError(
                f'survey.{key}: it is for records, and this experiment makes spectra\n  Set physics.domain = "time".'
            )
    if survey.low_cut and survey.low_cut[0] >= survey.low_cut[1]:
        raise InputError("survey.low_cut: the lower frequency must come first")
    if survey.low_cut and inverts and (config.inversion.band or [0])[0] < survey.low_cut[1]:
        raise InputError(
            "survey.low_cut: the inversion would fit frequencies that it takes out\n"
            f"  Add inversion.band, from {survey.low_cut[1]:g} Hz up."
        )
