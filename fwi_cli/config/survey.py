"""The table [survey]."""

import math
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from fwi_cli.config.base import Count, NonNegative, Number, Positive, Table, forms, setting

MOST_FREQUENCIES = 10_000
Frequencies = Annotated[list[Positive], Field(min_length=1, max_length=MOST_FREQUENCIES)]


class Range(Table):
    start: Number = setting(..., "The first position, m.")
    stop: Number = setting(..., "The last, m. It is included if a step lands on it.")
    count: Count | None = setting(None, "The number of positions. Give this or `step`.")
    step: Positive | None = setting(None, "The distance between them, m.")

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
    y: Coordinate | None = setting(None, "In 3D, their y.")
    grid: bool | None = setting(
        None, "Whether every `y` goes with every `x`. If not, they are paired.", "if `x` and `y` are both ranges"
    )
    z: Coordinate | None = setting(None, "Their z. Give this or `depth`.")
    depth: Coordinate | None = setting(None, "Their distance below the ground.")

    @model_validator(mode="after")
    def _has_a_depth(self) -> Self:
        self.require_one("z", "depth")
        return self


class Sources(Stations):
    x: Coordinate = setting(..., "The sources' x.")


class Receivers(Stations):
    x: Coordinate | None = setting(None, "The receivers' x. Give this or `offset`.")
    offset: Coordinate | None = setting(
        None, "Their distance along x from each shot's source, for a spread that moves."
    )
    offset_y: Coordinate | None = setting(None, "The same in place of `y`, for a 3D patch that moves.")
    outside: Literal["error", "drop"] = setting(
        "error", '`"drop"` leaves out the receivers that lie beyond the model\'s sides.'
    )

    @model_validator(mode="after")
    def _is_placed(self) -> Self:
        self.require_one("x", "offset")
        if self.y is not None and self.offset_y is not None:
            raise ValueError("give y or offset_y, not both")
        return self


class RickerTable(Table):
    kind: Literal["ricker"]
    frequency: Positive = setting(..., "Where its spectrum peaks, Hz.")
    delay: NonNegative | None = setting(None, "The time of its peak, s.", "6 / (π f √2)")
    amplitude: Positive = setting(1.0, "The height of its peak.")


class KuepperTable(Table):
    kind: Literal["kuepper"]
    frequency: Positive = setting(..., "Where its spectrum peaks, Hz.")
    extrema: Annotated[int, Field(ge=2, le=20)] = setting(2, "The number of its peaks and troughs.")
    delay: NonNegative = setting(0.0, "The time of its start, s.")
    amplitude: Positive = setting(1.0, "The height of its peak.")


class SineCubedTable(Table):
    kind: Literal["sin3"]
    frequency: Positive = setting(..., "The f of sin³(πft), Hz.")
    delay: NonNegative = setting(0.0, "The time of its start, s.")
    amplitude: Positive = setting(1.0, "The height of its peak.")


class BroadbandTable(Table):
    kind: Literal["broadband"]
    band: Annotated[list[Positive], Field(min_length=2, max_length=2)] = setting(..., "`[low, high]`, Hz.")
    poles: Annotated[list[Annotated[int, Field(ge=4, le=24)]], Field(min_length=2, max_length=2)] = setting(
        [4, 8], "The poles of its two Butterworth edges. More make an edge steeper."
    )
    delay: NonNegative = setting(0.0, "The time of its start, s.")

    @model_validator(mode="after")
    def _is_broad(self) -> Self:
        if not 1.5 <= self.band[1] / self.band[0] <= 300:
            raise ValueError("band must be [low, high], with high from 1.5 to 300 times low")
        return self


class WaveletFile(Table):
    file: str = setting(
        ..., "[Text](files.md#a-wavelet) or `.npy`. Each row has a time (s) and an amplitude, or an amplitude alone."
    )
    interval: Positive | None = setting(
        None, "The time between amplitudes that have no times, s. The first is at time 0.", "`survey.interval`"
    )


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
    level: Positive = setting(..., "Its RMS, as a share of each shot's. Each kind of sensor has its own.")
    of: Literal["shot", "median_trace"] | None = setting(
        None, "For records: whose RMS `level` is a share of.", '`"shot"`'
    )
    highest: Positive | None = setting(None, "For records: its highest frequency, Hz.")
    seed: Annotated[int, Field(ge=0, lt=2**32)] = setting(0, "The same seed gives the same noise.")


class SurveyTable(Table):
    sources: Sources | None = setting(None, "[Their positions](#stations).")
    receivers: Spreads | None = setting(
        None,
        "[Their positions](#stations), the same for every shot. For each shot's own, give a list with a table a shot.",
    )
    wavelet: WaveletTable | None = setting(None, "What the source emits.", "[see below](#wavelets)")
    duration: Positive | None = setting(
        None,
        "When the records end, s after the shot. It cuts those of `[data]` short.",
        "the wavelet, and 1.4 crossing times",
    )
    interval: Positive | None = setting(
        None, "The time between samples, s. The first is at time 0.", "about four samples in the shortest period"
    )
    frequencies: Frequencies | None = setting(
        None, "What `fwi forward` models when it makes no records, Hz.", "the stages'"
    )
    noise: Noise | None = setting(None, "White noise that is added to synthetic data.")
    low_cut: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = setting(
        None, "`[cut, kept]`, Hz. Synthetic records lose all below the first, with a taper up to the second."
    )
    source_type: Literal["force_x", "force_y", "force_z", "explosion", "pressure"] | None = setting(
        None,
        "For elastic waves. A force is w(t) newtons, and +z is down. An explosion has a moment of w(t) N m. In 2D, "
        "each is for a metre.",
        '`"force_z"`; in water with hydrophones, `"pressure"`',
    )
    components: Annotated[list[Literal["x", "y", "z", "p", "strain"]], Field(min_length=1)] | None = setting(
        None,
        'What is recorded: geophones along an axis, a hydrophone (`"p"`), or a [fibre](physics.md#fibres) '
        '(`"strain"`). With `[data]`, it [chooses traces](your-data.md#choose-the-components).',
        'elastic: all axes; acoustic: `["p"]`; SH: `["y"]`',
    )
    gauge: Positive | None = setting(None, "The length over which each channel of a fibre measures, m.")
