"""Whether an experiment's equation, domain, grid, parameters and stations go together."""

from collections.abc import Collection

from fwi_cli.config.earth import Gardner
from fwi_cli.config.schema import Config
from fwi_cli.earth.anisotropy import require_stable
from fwi_cli.earth.elasticity import require_physical
from fwi_cli.earth.grid import THOMSEN, Grid, Model
from fwi_cli.errors import InputError, concerning, warn
from fwi_cli.physics.attenuation import LEAST_Q

WAVES = {"acoustic": "acoustic waves", "elastic": "elastic waves", "sh": "SH waves"}
SOURCES = {
    "acoustic": ("pressure",),
    "elastic": ("force_x", "force_y", "force_z", "explosion", "pressure"),
    "sh": ("force_y",),
}


def with_domain(config: Config, grid: Grid) -> Config:
    """With the quickest domain that can serve, if the file names none."""
    physics, anisotropic = config.physics, any(name in THOMSEN for name in config.model.names)
    usual = "hybrid" if grid.ndim == 3 else "time" if physics.equation != "acoustic" or anisotropic else "frequency"
    if "domain" not in physics.model_fields_set:
        return config.model_copy(update={"physics": physics.model_copy(update={"domain": usual})})
    if physics.domain == "frequency" != usual:
        raise InputError(
            'physics.domain = "frequency": that solver is for isotropic 2D acoustic waves, and this experiment is '
            f"{'anisotropic ' * anisotropic}{grid.ndim}D {physics.equation}\n"
            '  Use "hybrid", which inverts a few frequencies too, or "time".'
        )
    return config


def check_models(config: Config, grid: Grid, true: Model, initial: Model) -> None:
    for role, model in (("true", true), ("initial", initial)):
        with concerning(f"model.{role}.vs"):
            require_physical(grid, model)
            if model and "vp" not in model and not model["vs"].all():
                raise InputError("it is zero in places, and SH waves do not enter a fluid\n  Begin the grid below it.")
        with concerning(f"model.{role}"):
            require_stable(grid, model)
        for name in ("q", "qs") if config.physics.domain != "frequency" else ():
            if name in model and model[name].min() < LEAST_Q:
                raise InputError(
                    f"model.{role}.{name}: it falls to {model[name].min():g}, and in time must be at least {LEAST_Q:g}"
                )
    if config.model.initial.vs is not None and not initial["vs"].any():
        raise InputError("model.initial.vs: it is zero everywhere, and a fluid stays fluid\n  Give it a value.")
    if "vs" in true and (moved := (true["vs"] == 0) != (initial["vs"] == 0)).any() and not initial["vs"].all():
        warn(
            f"the true model and the start have different fluids, first at {grid.place(int(moved.argmax()))}; an "
            "inversion cannot move the sea floor"
        )
    for model in (each for each in (true, initial) if {"vp", "vs", "q", "qs"} <= set(each)):
        if (gaining := (2 - 2 / grid.ndim) * model["q"] * model["vs"] ** 2 > model["qs"] * model["vp"] ** 2).any():
            warn(
                f"q is so far above qs at {grid.place(int(gaining.argmax()))} that compression would give out energy, "
                f"as no rock does; keep q below {1 / (2 - 2 / grid.ndim):g} qs (vp / vs)²"
            )
            break


def for_equation(config: Config, model: Model) -> Model:
    """Without what SH waves do not depend on: vp may be given for others to be made from it, and q stands for qs."""
    if config.physics.equation != "sh":
        return model
    kept = {name: field for name, field in model.items() if name != "vp"}
    if "qs" in config.model.names and "q" in kept:
        kept.setdefault("qs", kept.pop("q"))
    return kept


def _check_names(config: Config, grid: Grid) -> None:
    equation, names = config.physics.equation, config.model.names
    foreign = {
        "acoustic": dict.fromkeys(("vs", "qs", "gamma"), 'physics.equation = "elastic"'),
        "elastic": {"gamma": 'physics.equation = "sh"'} if grid.ndim == 2 else {},
        "sh": dict.fromkeys(("epsilon", "delta"), 'physics.equation = "elastic"'),
    }[equation]
    for role, parameters in config.model:
        for name in (name for name in parameters.given() if name in foreign):
            waves = "2D " * (equation == "elastic") + WAVES[equation]
            raise InputError(f"model.{role}.{name}: {waves} have none\n  Remove it, or set {foreign[name]}.")
        whole = config.model.true.given() if role == "true" else names
        if equation != "acoustic" and whole and "vs" not in whole:
            raise InputError(
                f"model.{role}.vs: {WAVES[equation]} need it\n  Add it{'; it is 0 in a fluid' * (equation != 'sh')}."
            )
    if config.physics.reference_frequency and not {"q", "qs"} & set(names):
        raise InputError("physics.reference_frequency: it sets the dispersion that comes with q, and there is no q")
    if grid.surface and config.physics.top == "free" and (tilted := [name for name in names if name in THOMSEN]):
        raise InputError(f"model: {tilted[0]} cannot be used under rugged free ground\n  Remove it, or grid.surface.")


def _check_sh(config: Config, grid: Grid) -> None:
    names, report = config.model.names, config.report
    if grid.ndim == 3:
        raise InputError('physics.equation = "sh": it is for 2D grids\n  In 3D, "elastic" has these waves too.')
    if isinstance(config.model.initial.rho, Gardner):
        raise InputError("model.initial.rho: gardner follows vp, and SH waves have none\n  Give it values.")
    for key in (key for key in ("well", "statics", "published") if getattr(report, key)):
        raise InputError(f"report.{key}: it is about vp, and SH waves have none\n  Remove it.")
    made = any(getattr(spec, "kind", "") in ("from_vp", "gardner") for _, each in config.model for _, spec in each)
    for name in ["vp"] * ("vp" in names and not made) + ["q"] * any(
        each.q is not None and each.qs is not None for _, each in config.model
    ):
        warn(f"model: SH waves do not depend on {name}, so it is left out")


def check_parameters(config: Config, grid: Grid) -> None:
    equation, true, source = config.physics.equation, config.model.true.given(), config.survey.source_type
    if true and "vp" not in true and equation != "sh":
        raise InputError("model.true: it has no vp\n  Add that, or give known parameters in [model.initial].")
    _check_names(config, grid)
    if equation == "sh":
        _check_sh(config, grid)
    _check_spoiling(config)
    if source and source not in SOURCES[equation]:
        raise InputError(
            'survey.source_type: it is for elastic waves\n  Remove it, or set physics.equation = "elastic".'
        )
    if source == "force_y" and grid.ndim == 2 and equation != "sh":
        raise InputError('survey.source_type: a 2D grid has no y\n  Use x or z, or set physics.equation = "sh".')
    if len(set(named := config.survey.components or [])) < len(named):
        raise InputError(f"survey.components = {named}: it holds one twice")
    with concerning("survey.components"):
        check_components(named, equation, grid)


def check_components(names: Collection[str], equation: str, grid: Grid) -> None:
    if equation == "sh" and (others := [name for name in names if name != "y"]):
        raise InputError(f'SH waves move along y alone, and "{others[0]}" records none of them\n  Use ["y"].')
    if "y" in names and grid.ndim == 2 and equation != "sh":
        raise InputError('a 2D grid has no y\n  Use x or z, or set physics.equation = "sh".')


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
