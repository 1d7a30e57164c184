"""The whole experiment file. docs/configuration.md describes every key."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from fwi_cli.config.base import NonNegative, Number, Positive, Table
from fwi_cli.config.data import DataTable, ProcessingTable
from fwi_cli.config.earth import GridTable, ModelTable
from fwi_cli.config.inversion import InversionTable
from fwi_cli.config.survey import SurveyTable

MOST_PANELS = 12
Few = Field(min_length=1, max_length=MOST_PANELS)


def parse_bytes(text: str) -> int:
    """The bytes in a text such as "8GB" or "512 MiB"."""
    match = re.fullmatch(r"\s*(\d{1,15}(?:\.\d*)?)\s*([kmgt])(i?)b\s*", text.lower())
    if not match:
        raise ValueError('must be a size such as "8GB" or "500MB"')
    return int(float(match[1]) * (1024 if match[3] else 1000) ** ("kmgt".index(match[2]) + 1))


def _is_size(text: str) -> str:
    parse_bytes(text)
    return text


class PhysicsTable(Table):
    equation: Literal["acoustic", "elastic", "sh"] = "acoustic"
    domain: Literal["frequency", "time", "hybrid"] = "frequency"
    top: Literal["absorbing", "free"] = "absorbing"
    reference_frequency: Positive | None = None

    @property
    def has_surface_waves(self) -> bool:
        return self.equation == "elastic" and self.top == "free"


class NumericsTable(Table):
    precision: Literal["single", "double"] = "single"
    order: Literal[2, 4, 6, 8, 10, 12] | None = None
    coarsen: bool = True
    aperture: Positive | None = None
    topography: Literal["curved", "staircase"] | None = None
    memory: Annotated[str, AfterValidator(_is_size)] | None = None


class LogsTable(Table):
    x: Annotated[list[Number], Few] | None = None
    y: Annotated[list[Number], Few] | None = None
    step: Positive | None = None


class Published(Table):
    name: str
    signed_means: list[Number] | None = None
    mean_absolute: NonNegative | None = None
    worst: NonNegative | None = None


class StaticsTable(Table):
    datum: Number


class WellTable(Table):
    file: str
    x: Number
    y: Number | None = None
    units: Literal["m/s", "km/s", "ft/s"] | None = None


class ReportTable(Table):
    well: WellTable | None = None
    statics: StaticsTable | None = None
    logs: LogsTable = LogsTable()
    published: Published | None = None
    frequencies: Annotated[list[Positive], Few] | None = None
    shot: Annotated[int, Field(ge=0)] | None = None


class Config(Table):
    title: str | None = None
    files_from: str | None = None
    grid: GridTable = GridTable()
    model: ModelTable = ModelTable()
    survey: SurveyTable = SurveyTable()
    data: DataTable | None = None
    processing: ProcessingTable | None = None
    physics: PhysicsTable = PhysicsTable()
    numerics: NumericsTable = NumericsTable()
    inversion: InversionTable = InversionTable()
    report: ReportTable = ReportTable()
