"""The table [inversion] and its stages."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from fwi_cli.config.base import Count, NonNegative, Number, Positive, Table, forms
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
    vp: Interval | None = None
    vs: Interval | None = None
    rho: Interval | None = None
    q: Interval | None = None
    qs: Interval | None = None
    epsilon: Anisotropies | None = None
    delta: Anisotropies | None = None
    gamma: Anisotropies | None = None


class Lengths(Table):
    """One that is left out has its default."""

    x: NonNegative | None = None
    z: NonNegative | None = None


class Taper(Table):
    sources: Positive | None = None
    receivers: Positive | None = None
    edges: Positive | None = None


if TYPE_CHECKING:
    Smoothing = float | Lengths
else:
    Smoothing = forms("a number, or { x, z }", number=NonNegative, table=Lengths)


class StageSettings(Table):
    """The keys that a stage may override. None leaves the choice to [inversion], and then to the program."""

    optimizer: Literal["lbfgs", "nlcg", "steepest", "gauss_newton", "newton"] | None = None
    inner_iterations: Count | None = None
    hessian_damping: NonNegative | None = None
    misfit: (
        Literal["l2", "huber", "correlation", "phase", "envelope", "transport", "adaptive", "graph_space"] | None
    ) = None
    parameters: (
        Annotated[list[Literal["vp", "vs", "rho", "q", "qs", "epsilon", "delta", "gamma"]], Field(min_length=1)] | None
    ) = None
    iterations: Count | None = None
    bounds: Bounds | None = None
    fixed_above: Number | None = None
    offset_power: Annotated[float, Field(ge=0, le=4)] | None = None
    offsets: Range | None = None
    target_misfit: Positive | None = None
    tolerance: Annotated[float, Field(ge=0, lt=1)] | None = None
    reference: Literal["start", "stage"] | None = None
    illumination: Annotated[float, Field(ge=0, le=4)] | None = None
    illumination_damping: Positive | None = None
    smoothing: Smoothing | None = None
    smoothing_depth: Positive | None = None
    wavenumber_limit: Smoothing | None = None
    damping: NonNegative | None = None
    tikhonov: NonNegative | None = None
    total_variation: NonNegative | None = None
    edge_contrast: Positive | None = None
    window: Annotated[list[Number], Field(min_length=2, max_length=2), AfterValidator(_ascending)] | None = None
    taper: Taper | None = None
    line_search: Literal["wolfe", "parabolic"] | None = None
    trial_shots: Count | None = None
    batch: Count | None = None
    supershots: Count | None = None
    redraw: Count | None = None
    seed: Annotated[int, Field(ge=0, lt=2**32)] | None = None


class StageTable(StageSettings):
    frequencies: Frequencies | None = None
    lowpass: Positive | None = None
    from_start: bool | None = None
    smooth_below: Number | None = None


class Sequential(Table):
    kind: Literal["sequential"]
    start: Positive
    stop: Positive
    step: Positive


class Efficient(Table):
    kind: Literal["efficient"]
    start: Positive
    stop: Positive | None = None
    half_offset: Positive | None = None
    depth: Positive | None = None


if TYPE_CHECKING:
    Schedule = Sequential | Efficient
else:
    Schedule = forms('a table whose kind is "sequential" or "efficient"', sequential=Sequential, efficient=Efficient)


class InversionTable(StageSettings):
    band: Interval | None = None
    schedule: Schedule | None = None
    stages: Annotated[list[StageTable], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _has_one_plan(self) -> Self:
        if self.schedule and self.stages:
            raise ValueError("give a schedule or stages, not both")
        return self
