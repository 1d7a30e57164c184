"""The table [inversion] and its stages."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from fwi_cli.config.base import Count, NonNegative, Number, Positive, Table, forms, setting
from fwi_cli.config.survey import Frequencies


def _ascending(pair: list[float]) -> list[float]:
    if pair[0] >= pair[1]:
        raise ValueError("the lower bound must come first, and be below the upper one")
    return pair


Interval = Annotated[list[Positive], Field(min_length=2, max_length=2), AfterValidator(_ascending)]
Anisotropy = Annotated[float, Field(gt=-0.5, le=5)]
Anisotropies = Annotated[list[Anisotropy], Field(min_length=2, max_length=2), AfterValidator(_ascending)]
Range = Annotated[list[NonNegative], Field(min_length=2, max_length=2), AfterValidator(_ascending)]


class Bounds(Table):
    vp: Interval | None = setting(None, "Of vp, m/s.")
    vs: Interval | None = setting(None, "Of vs, m/s.")
    rho: Interval | None = setting(None, "Of density, kg/m³.")
    q: Interval | None = setting(None, "Of the P waves' Q.")
    qs: Interval | None = setting(None, "Of the S waves' Q.")
    epsilon: Anisotropies | None = setting(None, "Of epsilon.")
    delta: Anisotropies | None = setting(None, "Of delta.")
    gamma: Anisotropies | None = setting(None, "Of gamma.")


class Lengths(Table):
    """One that is left out has its default."""

    x: NonNegative | None = setting(None, "Sideways: along x, and in 3D also y.")
    z: NonNegative | None = setting(None, "In depth.")


class Taper(Table):
    sources: Positive | None = setting(None, "Around the sources.")
    receivers: Positive | None = setting(None, "Around the receivers.")
    edges: Positive | None = setting(None, "Along the model's edges.")


if TYPE_CHECKING:
    Smoothing = float | Lengths
else:
    Smoothing = forms("a number, or { x, z }", number=NonNegative, table=Lengths)


class StageSettings(Table):
    """The keys that a stage may override. None leaves the choice to [inversion], and then to the program."""

    optimizer: Literal["lbfgs", "nlcg", "steepest", "gauss_newton", "newton"] | None = setting(
        None,
        '`"nlcg"` is conjugate gradients. `"newton"` is for the frequency domain. They are [compared '
        "here](benchmarks.md#optimisers).",
        '`"lbfgs"`',
    )
    inner_iterations: Count | None = setting(
        None, "For the Newton methods: the most products with the Hessian in an iteration.", "8"
    )
    hessian_damping: NonNegative | None = setting(
        None, "For the Newton methods: the damping, as a share of the curvature along the gradient.", "0.003"
    )
    misfit: (
        Literal["l2", "huber", "correlation", "phase", "envelope", "transport", "adaptive", "graph_space"] | None
    ) = setting(
        None,
        '[How the data are compared](methods.md#misfits). `"phase"` is for spectra, and the last four are for the '
        "time domain.",
        '`"l2"`',
    )
    parameters: (
        Annotated[list[Literal["vp", "vs", "rho", "q", "qs", "epsilon", "delta", "gamma"]], Field(min_length=1)] | None
    ) = setting(None, 'Which to invert for, such as `["vp"]`. The others are held.', "all of `[model.initial]`")
    iterations: Count | None = setting(
        None,
        "The most that a stage takes. It ends sooner if it has converged, or if no step lowers its misfit.",
        "25; in the frequency domain 60; for the Newton methods 10",
    )
    bounds: Bounds | None = setting(None, "`[lower, upper]` for each parameter.", "[from the start](#bounds)")
    fixed_above: Number | None = setting(None, "Nodes shallower than this are held, m.")
    offset_power: Annotated[float, Field(ge=0, le=4)] | None = setting(
        None, "Traces are weighted by their offset to this power.", "0.4"
    )
    offsets: Range | None = setting(None, "`[from, to]`, m. Only these traces are fitted.", "all")
    target_misfit: Positive | None = setting(None, "A stage ends when its misfit is as low as this.")
    tolerance: Annotated[float, Field(ge=0, lt=1)] | None = setting(
        None,
        "A stage has [converged](methods.md#ending-a-stage) when its last ten iterations made less than this share "
        "of its progress. 0 takes every iteration. It does not go with `batch` or `supershots`.",
        "0.01",
    )
    reference: Literal["start", "stage"] | None = setting(
        None,
        'The model from which the penalties measure. `"stage"` is the one with which the stage begins.',
        '`"start"`',
    )
    illumination: Annotated[float, Field(ge=0, le=4)] | None = setting(
        None, "The update is divided by the waves' energy at each node, to this power. 0 turns that off.", "0.9"
    )
    illumination_damping: Positive | None = setting(
        None, "What is added to that energy first, as a share of its mean.", "0.001"
    )
    smoothing: Smoothing | None = setting(
        None,
        "The standard deviation of a Gaussian that smooths the update, m. Give one length, or one for each axis.",
        "a twentieth of the shortest wavelength",
    )
    smoothing_depth: Positive | None = setting(
        None, "The smoothing grows in proportion to depth. It is twice as long this far below the ground, m."
    )
    wavenumber_limit: Smoothing | None = setting(
        None,
        "Filters the update. Nothing passes above this many times 2f / v, which is the most that the stage can "
        "resolve. All passes below half of that. 0 leaves an axis alone.",
    )
    damping: NonNegative | None = setting(
        None,
        "γ, 1/s. Both data sets are multiplied by exp(−γt), which counters cycle skipping. For the frequency "
        "solver, records are first muted where no wave within the bounds can have arrived.",
    )
    tikhonov: NonNegative | None = setting(
        None, "The weight of the [penalty](methods.md#regularisation) on a rough update.", "0"
    )
    total_variation: NonNegative | None = setting(
        None, "The weight of the penalty on total variation, which favours blocks.", "0.02"
    )
    edge_contrast: Positive | None = setting(
        None, "Relative steps above this, such as 0.03, count less in the total variation. So they stay sharp."
    )
    window: Annotated[list[Number], Field(min_length=2, max_length=2), AfterValidator(_ascending)] | None = setting(
        None,
        "`[from, to]`, s. Only this part of the records is fitted. It has smooth ramps outside it, and moves with "
        "the delay of a stage's filter. The frequency domain has none.",
    )
    taper: Taper | None = setting(
        None,
        "Lengths σ, m. At a distance d from the nearest such place, the update is multiplied by `1 − exp(−d² / 2σ²)`.",
    )
    line_search: Literal["wolfe", "parabolic"] | None = setting(
        None, "How a step's length is found. A parabolic one comes from two trial steps on a few shots.", '`"wolfe"`'
    )
    trial_shots: Count | None = setting(None, "How many those are. They are evenly spread.", "4")
    batch: Count | None = setting(
        None, "Work on this many shots at a time, [drawn at random](methods.md#fewer-shots).", "all shots"
    )
    supershots: Count | None = setting(None, "Work on this many [blends of all shots](methods.md#fewer-shots).")
    redraw: Count | None = setting(None, "The iterations on each draw of a batch or of supershots.", "4")
    seed: Annotated[int, Field(ge=0, lt=2**32)] | None = setting(None, "The seed of those draws.", "0")


class StageTable(StageSettings):
    frequencies: Frequencies | None = setting(
        None, "In the frequency and hybrid domains: those that are inverted together, Hz."
    )
    lowpass: Positive | None = setting(None, "In the time domain: the cut-off, Hz.", "the whole band")
    from_start: bool | None = setting(None, "Begin with the start, and not where the stage before it ended.", "`false`")
    smooth_below: Number | None = setting(
        None,
        "A depth, m. Before the stage begins, the velocities below are [smoothed, and made to rise with "
        "depth](automatic.md#layer-stripping).",
    )


class Sequential(Table):
    kind: Literal["sequential"]
    start: Positive = setting(..., "The first frequency, Hz.")
    stop: Positive = setting(..., "No frequency is above this, Hz.")
    step: Positive = setting(..., "From each to the next, Hz.")


class Efficient(Table):
    kind: Literal["efficient"]
    start: Positive = setting(..., "The first frequency, Hz.")
    stop: Positive | None = setting(None, "No frequency is above this, Hz.", "where default stages end")
    half_offset: Positive | None = setting(None, "Half the offset that sees the target, m.", "half the longest offset")
    depth: Positive | None = setting(None, "The target's depth, m.", "the grid's depth")


if TYPE_CHECKING:
    Schedule = Sequential | Efficient
else:
    Schedule = forms('a table whose kind is "sequential" or "efficient"', sequential=Sequential, efficient=Efficient)


class InversionTable(StageSettings):
    band: Interval | None = setting(
        None,
        "`[low, high]`, Hz. Nothing outside it is used. In the time domain both data sets are filtered, with zero "
        "phase and with ramps inside the band.",
        "[measured](automatic.md#what-it-decides-first), if no stages are listed",
    )
    schedule: Schedule | None = setting(None, "A [rule that makes the stages](#schedules).")
    stages: Annotated[list[StageTable], Field(min_length=1)] | None = setting(
        None, "A list of stages.", "[chosen from the data](automatic.md)"
    )

    @model_validator(mode="after")
    def _has_one_plan(self) -> Self:
        if self.schedule and self.stages:
            raise ValueError("give a schedule or stages, not both")
        return self
