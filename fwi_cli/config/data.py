"""The tables [data] and [processing]."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from fwi_cli.config.base import NonNegative, Number, Positive, Table, forms, setting

SampleFormat = Literal["ibm", "float32", "float64", "int8", "int16", "int24", "int32", "int64"]
Numbers = Annotated[list[Annotated[int, Field(ge=0)]], Field(min_length=1)]
OrNone = AfterValidator(lambda values: values or None)  # an empty list says nothing
Word = Literal[
    "sx", "sy", "gx", "gy", "cdpx", "cdpy", "gelev", "selev", "sdepth", "gdel", "sdel", "swdep", "gwdep", "rdepth",
    "offset", "-sx", "-sy", "-gx", "-gy", "-cdpx", "-cdpy", "-gelev", "-selev", "-sdepth", "-gdel", "-sdel", "-swdep",
    "-gwdep", "-rdepth", "-offset",
]  # fmt: skip


class HeaderWords(Table):
    source_x: Word | None = setting(None, "The source's x.", '`"sx"`')
    source_y: Word | None = setting(None, "The source's y.", '`"sy"`')
    source_z: Word | None = setting(None, "The source's z.")
    source_elevation: Word | None = setting(None, "The ground's elevation at the source.", '`"selev"`')
    source_depth: Word | None = setting(None, "The source's depth below the ground.", '`"sdepth"`')
    receiver_x: Word | None = setting(None, "The receiver's x.", '`"gx"`')
    receiver_y: Word | None = setting(None, "The receiver's y.", '`"gy"`')
    receiver_z: Word | None = setting(None, "The receiver's z.")
    receiver_elevation: Word | None = setting(None, "The receiver's elevation.", '`"gelev"`')
    receiver_depth: Word | None = setting(None, "The receiver's depth below the ground.", '`"rdepth"`')


class StationFiles(Table):
    sources: str = setting(..., "The table of the sources' stations.")
    receivers: str = setting(..., "The table of the receivers' stations.")


if TYPE_CHECKING:
    Stations = str | StationFiles
    Delay = float | list[float]
else:
    Stations = forms("a file, or { sources, receivers }", text=str, table=StationFiles)
    Delay = forms("a number, or a list with one for each shot", number=Number, list=list[Number])


class DataTable(Table):
    files: Annotated[list[str], Field(min_length=1)] = setting(
        ..., "Paths or patterns of SEG-Y, SU or SEG-2 files, or of [`data.h5`](results.md)."
    )
    geometry: str | None = setting(None, "A [table](files.md#geometry) whose columns overrule the headers.")
    stations: Stations | None = setting(
        None, "A [table of the stations](files.md#stations), or two, for geometry and picks that go by station number."
    )
    headers: HeaderWords | None = setting(
        None,
        "The SEG-Y or SU [words that hold the positions](your-data.md#when-the-headers-mean-something-else), such "
        'as `"sy"` or `"-gelev"`.',
    )
    polarity: Literal[1, -1] | None = setting(
        None, "1 takes the samples as they are, and -1 turns them over.", "SEG-Y's code"
    )
    sample_format: SampleFormat | None = setting(None, "The type of SEG-Y's samples.", "the header's")
    interval: Positive | None = setting(None, "The time between samples, s.", "the headers'")
    delay: Delay | None = setting(
        None,
        "The time of the first sample, s. A list gives one for each shot, counted before stacking.",
        "the headers'",
    )
    position_unit: Positive | None = setting(
        None, "Metres for each unit of the headers' x and y, as for station numbers.", "1"
    )
    datum: Number | None = setting(
        None, "The elevation of z = 0, m.", "`grid.surface.datum`, or 0; for `data.h5`, its own"
    )
    source_depth: NonNegative | None = setting(None, "Metres below the ground.", "the headers'")
    receiver_depth: NonNegative | None = setting(None, "Metres below the ground.", "the headers'")


class Exclusion(Table):
    shots: Numbers | None = setting(None, "Their numbers.", "all")
    receivers: Numbers | None = setting(None, "Their numbers.", "all")

    @model_validator(mode="after")
    def _names_some(self) -> Self:
        if not (self.shots or self.receivers):
            raise ValueError("give shots, receivers or both")
        return self


class Mute(Table):
    picks: str | None = setting(
        None, "A [file of first arrivals](files.md#picks). Traces with no pick are left out.", "picked in `[data]`"
    )
    velocity: Positive | None = setting(None, "In place of picks: the arrival is the offset over this speed, m/s.")
    before: Number | None = setting(None, "How long before the arrival to keep, s.", "the record's start")
    after: Number | None = setting(None, "How long after the arrival to keep, s.", "the record's end")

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
    bandpass: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = setting(
        None, "`[low, high]`, Hz. For spectra, it weights a stage's frequencies."
    )
    notch: Annotated[list[Positive], Field(max_length=20), OrNone] | None = setting(
        None, "A list of frequencies to remove, Hz."
    )
    offsets: Annotated[list[NonNegative], Field(min_length=2, max_length=2)] | None = setting(
        None, "`[from, to]`, m. Only these traces are used.", "all"
    )
    exclude: list[Exclusion] | None = setting(None, "A list of tables that name traces to leave out.")
    reverse: list[Exclusion] | None = setting(None, "A list of tables that name observed traces to turn over.")
    stack: bool = setting(
        False,
        "Sum the shots that have the same source and receivers. A blow that is opposite to the others is turned "
        "over first. The other keys then count the sums.",
    )
    hold_out: Annotated[list[Annotated[int, Field(ge=0)]], OrNone] | None = setting(
        None,
        "Shots that are not inverted, but whose fit is reported. If it gets worse, the final model is the one that "
        "fitted them best.",
    )
    mute: Mute | None = setting(None, "Keep only a window around each first arrival. It is for the time domain.")
    normalise: bool = setting(False, "Divide both data sets by each observed trace's RMS.")
    point_to_line: bool = setting(False, "Correct the observed records from 3D to 2D spreading.")
    estimate_source: bool = setting(
        False,
        "Estimate each shot's wavelet as the inversion goes. `survey.wavelet` is then only a first guess, and may "
        "be left out.",
    )

    @model_validator(mode="after")
    def _ranges_rise(self) -> Self:
        for name, ends in (("bandpass", self.bandpass), ("offsets", self.offsets)):
            if ends and ends[0] >= ends[1]:
                raise ValueError(f"{name} = {ends} must be [from, to], rising")
        return self
