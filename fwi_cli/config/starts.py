"""The kinds of starting model that are made from the data."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from fwi_cli.config.base import Number, Positive, Table, forms, setting
from fwi_cli.config.inversion import Interval, Lengths
from fwi_cli.config.shapes import Parts, Top
from fwi_cli.config.survey import Frequencies


class Tomography(Parts):
    kind: Literal["tomography"]
    picks: str | None = setting(None, "A [file of first arrivals](files.md#picks).", "picked in `[data]`")
    error: Positive | None = setting(
        None,
        "The picks' error, s. The tomography stops when it fits them that well, or no longer gains.",
        "the picks' own, or 1% of the median time",
    )
    lengths: Lengths | None = setting(
        None, "The lengths over which the tomogram is smooth.", "1/12 of the longest offset in x, and 1/40 in z"
    )
    bounds: Interval | None = setting(None, "`[lower, upper]` velocity.", "around the best gradient")
    iterations: Annotated[int, Field(ge=1, le=1000)] = setting(25, "The most steps.")


class Flood(Table):
    top: Top | None = setting(
        None, "The depth, or the [curve](#curves), below which the velocity is constant.", "where the events end"
    )
    value: Positive | None = setting(None, "The constant.", "the mean along that")


class VelocityAnalysis(Parts):
    kind: Literal["velocity_analysis"]
    picks: str | None = setting(
        None, "A [table of RMS velocities](imaging.md#your-own-picks).", "picked on the semblance"
    )
    rounds: Annotated[int, Field(ge=0, le=20)] = setting(4, "The most rounds of migration velocity analysis.")
    length: Positive | None = setting(
        None,
        "How smooth the velocity is sideways, m. A shorter length follows single gathers more.",
        "the grid's depth",
    )
    bounds: Interval | None = setting(None, "`[lower, upper]` velocity.", "0.85 of the direct wave's speed, to 8000")
    flood: Flood | None = setting(None, "What fills the model below the deepest reflector.")


def _not_empty(pair: list[float]) -> list[float]:
    if pair[0] >= pair[1]:
        raise ValueError("these bounds are empty: the lower one must come first. To fix a value, give one number")
    return pair


Searched = Annotated[list[Number], Field(min_length=2, max_length=2), AfterValidator(_not_empty)]
if TYPE_CHECKING:
    Span = float | list[float]
else:
    Span = forms("a number, or [lower, upper]", number=Number, list=Searched)


class SearchedLayer(Table):
    top: Span | None = setting(None, "Its depth, m. The first layer takes none.")
    value: Span = setting(..., "The value at its top.")
    gradient: Span = setting(0.0, "The increase for each metre below its top.")


class Search(Parts):
    kind: Literal["search"]
    method: Literal["evolution", "annealing", "monte_carlo"] = setting("evolution", "How trials are chosen.")
    top: Span | None = setting(None, "A gradient's value at the first row.")
    bottom: Span | None = setting(None, "Its value at the last row.")
    layers: Annotated[list[SearchedLayer], Field(min_length=1, max_length=20)] | None = setting(
        None, "A list of flat layers."
    )
    nodes: Annotated[list[Annotated[int, Field(ge=1, le=1000)]], Field(min_length=2, max_length=2)] | None = setting(
        None, "`[nz, nx]` of a coarse grid that spans the model. It may have 60 nodes."
    )
    bounds: Searched | None = setting(None, "The bounds of each of those nodes.")
    frequencies: Frequencies | None = setting(
        None, "The band in the frequency and hybrid domains, Hz.", "the first stage's"
    )
    lowpass: Positive | None = setting(None, "The band in the time domain, Hz.", "the first stage's")
    trials: Annotated[int, Field(ge=1, le=10**7)] | None = setting(
        None, "The most models to try.", "400 for each searched value"
    )
    seed: Annotated[int, Field(ge=0, lt=2**32)] = setting(0, "The seed of the random trials.")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.top is None and self.layers is None and self.nodes is None:
            raise ValueError("its bounds are empty: give top and bottom, or layers, or nodes and bounds")
        self.require_one("top", "layers", "nodes")
        if (self.top is None) != (self.bottom is None) or (self.nodes is None) != (self.bounds is None):
            raise ValueError("top goes with bottom, and nodes with bounds")
        if self.layers and [layer.top is not None for layer in self.layers] != [False] + [True] * (
            len(self.layers) - 1
        ):
            raise ValueError("every layer but the first needs a top, and the first takes none")
        return self


class DispersionStart(Parts):
    kind: Literal["dispersion"]


FromData = Tomography | VelocityAnalysis | Search | DispersionStart
