"""The table [survey]."""

import math
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from fwi_cli.config.base import Count, NonNegative, Number, Positive, Table, forms

MOST_FREQUENCIES = 10_000
Frequencies = Annotated[list[Positive], Field(min_length=1, max_length=MOST_FREQUENCIES)]


class Range(Table):
    start: Number
    stop: Number
    count: Count | None = None
    step: Positive | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self.require_one("count", "step")
        if self.count == 1 and self.stop != self.start:
            raise ValueError("one position cannot reach from start to stop; give a number instead")
        return self

    @property
    def size(self) -> int:
        if self.step is None:
            return self.count or 0
        return math.floor(abs(self.stop - self.start) / self.step + 1e-9) + 1


if TYPE_CHECKING:
    Coordinate = float | list[float] | Range
else:
    Coordinate = forms(
        "a number, a list, or { start, stop } with count or step",
        number=Number,
        list=Annotated[list[Number], Field(min_length=1)],
        table=Range,
    )


class Stations(Table):
    y: Coordinate | None = None
    grid: bool | None = None
    z: Coordinate | None = None
    depth: Coordinate | None = None

    @model_validator(mode="after")
    def _has_a_depth(self) -> Self:
        self.require_one("z", "depth")
        return self


class Sources(Stations):
    x: Coordinate


class Receivers(Stations):
    x: Coordinate | None = None
    offset: Coordinate | None = None
    offset_y: Coordinate | None = None
    outside: Literal["error", "drop"] = "error"

    @model_validator(mode="after")
    def _is_placed(self) -> Self:
        self.require_one("x", "offset")
        if self.y is not None and self.offset_y is not None:
            raise ValueError("give y or offset_y, not both")
        return self


class RickerTable(Table):
    kind: Literal["ricker"]
    frequency: Positive
    delay: NonNegative | None = None
    amplitude: Positive = 1.0


class KuepperTable(Table):
    kind: Literal["kuepper"]
    frequency: Positive
    extrema: Annotated[int, Field(ge=2, le=20)] = 2
    delay: NonNegative = 0.0
    amplitude: Positive = 1.0


class SineCubedTable(Table):
    kind: Literal["sin3"]
    frequency: Positive
    delay: NonNegative = 0.0
    amplitude: Positive = 1.0


class BroadbandTable(Table):
    kind: Literal["broadband"]
    band: Annotated[list[Positive], Field(min_length=2, max_length=2)]
    poles: Annotated[list[Annotated[int, Field(ge=4, le=24)]], Field(min_length=2, max_length=2)] = Field([4, 8])
    delay: NonNegative = 0.0

    @model_validator(mode="after")
    def _is_broad(self) -> Self:
        if not 1.5 <= self.band[1] / self.band[0] <= 300:
            raise ValueError("band must be [low, high], with high from 1.5 to 300 times low")
        return self


class WaveletFile(Table):
    file: str
    interval: Positive | None = None


if TYPE_CHECKING:
    Spreads = Receivers | list[Receivers]
    WaveletTable = RickerTable | KuepperTable | SineCubedTable | BroadbandTable | WaveletFile
else:
    WaveletTable = forms(
        '{ file = "..." }, or a table whose kind is "ricker", "kuepper", "sin3" or "broadband"',
        ricker=RickerTable,
        kuepper=KuepperTable,
        sin3=SineCubedTable,
        broadband=BroadbandTable,
        file=WaveletFile,
    )
    Spreads = forms("a table, or a list with a table for each shot", table=Receivers, list=list[Receivers])


class Noise(Table):
    level: Positive
    of: Literal["shot", "median_trace"] | None = None
    highest: Positive | None = None
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0


class SurveyTable(Table):
    sources: Sources | None = None
    receivers: Spreads | None = None
    wavelet: WaveletTable | None = None
    duration: Positive | None = None
    interval: Positive | None = None
    frequencies: Frequencies | None = None
    noise: Noise | None = None
    low_cut: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = None
    source_type: Literal["force_x", "force_y", "force_z", "explosion", "pressure"] | None = None
    components: Annotated[list[Literal["x", "y", "z", "p", "strain"]], Field(min_length=1)] | None = None
    gauge: Positive | None = None
