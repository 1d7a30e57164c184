"""The tables [data] and [processing]."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from fwi_cli.config.base import NonNegative, Number, Positive, Table, forms

SampleFormat = Literal["ibm", "float32", "float64", "int8", "int16", "int24", "int32", "int64"]
Numbers = Annotated[list[Annotated[int, Field(ge=0)]], Field(min_length=1)]
OrNone = AfterValidator(lambda values: values or None)  # an empty list says nothing
Word = Literal[
    "sx", "sy", "gx", "gy", "cdpx", "cdpy", "gelev", "selev", "sdepth", "gdel", "sdel", "swdep", "gwdep", "rdepth",
    "offset", "-sx", "-sy", "-gx", "-gy", "-cdpx", "-cdpy", "-gelev", "-selev", "-sdepth", "-gdel", "-sdel", "-swdep",
    "-gwdep", "-rdepth", "-offset",
]  # fmt: skip


class HeaderWords(Table):
    source_x: Word | None = None
    source_y: Word | None = None
    source_z: Word | None = None
    source_elevation: Word | None = None
    source_depth: Word | None = None
    receiver_x: Word | None = None
    receiver_y: Word | None = None
    receiver_z: Word | None = None
    receiver_elevation: Word | None = None
    receiver_depth: Word | None = None


class StationFiles(Table):
    sources: str
    receivers: str


if TYPE_CHECKING:
    Stations = str | StationFiles
    Delay = float | list[float]
else:
    Stations = forms("a file, or { sources, receivers }", text=str, table=StationFiles)
    Delay = forms("a number, or a list with one for each shot", number=Number, list=list[Number])


class DataTable(Table):
    files: Annotated[list[str], Field(min_length=1)]
    geometry: str | None = None
    stations: Stations | None = None
    headers: HeaderWords | None = None
    polarity: Literal[1, -1] | None = None
    sample_format: SampleFormat | None = None
    interval: Positive | None = None
    delay: Delay | None = None
    position_unit: Positive | None = None
    datum: Number | None = None
    source_depth: NonNegative | None = None
    receiver_depth: NonNegative | None = None


class Exclusion(Table):
    shots: Numbers | None = None
    receivers: Numbers | None = None

    @model_validator(mode="after")
    def _names_some(self) -> Self:
        if not (self.shots or self.receivers):
            raise ValueError("give shots, receivers or both")
        return self


class Mute(Table):
    picks: str | None = None
    velocity: Positive | None = None
    before: Number | None = None
    after: Number | None = None

    @model_validator(mode="after")
    def _keeps_some(self) -> Self:
        if self.picks and self.velocity:
            raise ValueError("give picks or velocity, not both")
        if self.before is None and self.after is None:
            raise ValueError("give before, after or both")
        if self.before is not None and self.after is not None and self.before + self.after <= 0:
            raise ValueError("the window from before to after is empty")
        return self


class ProcessingTable(Table):
    bandpass: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = None
    notch: Annotated[list[Positive], Field(max_length=20), OrNone] | None = None
    offsets: Annotated[list[NonNegative], Field(min_length=2, max_length=2)] | None = None
    exclude: list[Exclusion] | None = None
    reverse: list[Exclusion] | None = None
    stack: bool = False
    hold_out: Annotated[list[Annotated[int, Field(ge=0)]], OrNone] | None = None
    mute: Mute | None = None
    normalise: bool = False
    point_to_line: bool = False
    estimate_source: bool = False

    @model_validator(mode="after")
    def _ranges_rise(self) -> Self:
        for key, ends in (("bandpass", self.bandpass), ("offsets", self.offsets)):
            if ends and ends[0] >= ends[1]:
                raise ValueError(f"{key} = {ends} must be [from, to], rising")
        return self
