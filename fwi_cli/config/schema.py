"""The whole experiment file. `make docs` writes the keys of all its tables into docs/configuration.md."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from fwi_cli.config.base import NonNegative, Number, Positive, Table, setting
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
    equation: Literal["acoustic", "elastic", "sh"] = setting(
        "acoustic", 'In 2D, elastic waves are P-SV. `"sh"` is for [SH and Love waves](physics.md#sh-and-love-waves).'
    )
    domain: Literal["frequency", "time", "hybrid"] = setting(
        "frequency",
        "The frequency domain is for isotropic 2D acoustic waves. The [hybrid domain](methods.md#the-hybrid-domain)"
        " models in time, and inverts a few frequencies.",
        '`"frequency"`; for 2D elastic, SH or anisotropic waves `"time"`; in 3D `"hybrid"`',
    )
    top: Literal["absorbing", "free"] = setting(
        "absorbing", "A free top reflects, as the ground or the sea's surface does. The other sides always absorb."
    )
    reference_frequency: Positive | None = setting(
        None,
        "The frequency at which the velocities hold, if [there is a Q](physics.md#attenuation), Hz.",
        "in time, the middle of the band",
    )

    @property
    def has_surface_waves(self) -> bool:
        return self.equation == "elastic" and self.top == "free"


class NumericsTable(Table):
    precision: Literal["single", "double"] = setting("single", "Double precision is for gradient tests.")
    order: Literal[2, 4, 6, 8, 10, 12] | None = setting(None, "The order of the stencils in the time domain.", "8")
    coarsen: bool = setting(
        True, "Run each stage on the coarsest mesh that is [accurate for it](methods.md#coarser-grids)."
    )
    aperture: Positive | None = setting(
        None,
        "How far past its stations each shot's part of the model reaches, m. A length greater than the model's "
        "gives every shot all of it.",
        "[from the model and the survey](methods.md#each-shots-window)",
    )
    topography: Literal["curved", "staircase"] | None = setting(
        None,
        "The mesh for acoustic waves under rugged, free ground. A staircase is for "
        "[comparison](benchmarks.md#topography).",
        '`"curved"`',
    )
    memory: Annotated[str, AfterValidator(_is_size)] | None = setting(
        None,
        'A budget, such as `"8GB"`. The default heeds any cgroup or `ulimit`. Gradients in time recompute what does'
        " not fit. A run that still needs more is refused before it starts.",
        "80% of what is free",
    )


class LogsTable(Table):
    x: Annotated[list[Number], Few] | None = setting(
        None, "The positions of up to 12 logs, m.", "the quarters of the width"
    )
    y: Annotated[list[Number], Few] | None = setting(None, "In 3D: one y for all, or one for each.", "the middle")
    step: Positive | None = setting(
        None,
        "The distance between the deviation table's rows, m. The first row is at the top.",
        "about a twentieth of the depth",
    )


class Published(Table):
    name: str = setting(..., "Whose they are.")
    signed_means: list[Number] | None = setting(None, "The signed mean on each log.")
    mean_absolute: NonNegative | None = setting(None, "The mean absolute deviation.")
    worst: NonNegative | None = setting(None, "The worst deviation.")


class StaticsTable(Table):
    datum: Number = setting(..., "A depth below all of the ground, m.")


class WellTable(Table):
    file: str = setting(..., "[Its log](files.md#a-well).")
    x: Number = setting(..., "Its x, m.")
    y: Number | None = setting(None, "In 3D, its y, m.")
    units: Literal["m/s", "km/s", "ft/s"] | None = setting(None, "The unit of its values, if its headings do not say.")


class ReportTable(Table):
    well: WellTable | None = setting(None, "A well to compare with.")
    statics: StaticsTable | None = setting(None, "Report the one-way vertical times from the ground down to a datum.")
    logs: LogsTable = setting(LogsTable(), "Vertical lines along which the models are drawn and compared.")
    published: Published | None = setting(None, "Someone else's deviations, in percent, to print beside this run's.")
    frequencies: Annotated[list[Positive], Few] | None = setting(
        None, "Up to 12, for wavefields and panels, Hz.", "a low, a middle and a high one"
    )
    shot: Annotated[int, Field(ge=0)] | None = setting(None, "The shot that figures show.", "the middle one")


class Config(Table):
    title: str | None = setting(None, "Heads the figures and the report. It is always plain text.", "the file's name")
    files_from: str | None = setting(None, "Where to get the experiment's files. It is shown when one is missing.")
    grid: GridTable = setting(GridTable(), "The nodes on which the model lives.")
    model: ModelTable = setting(ModelTable(), "The start, and for a synthetic experiment the true model.")
    survey: SurveyTable = setting(SurveyTable(), "The sources, the receivers and the wavelet.")
    data: DataTable | None = setting(None, "Your files of records. Without it, data are modelled in the true model.")
    processing: ProcessingTable | None = setting(None, "What is done to the records before they are compared.")
    physics: PhysicsTable = setting(PhysicsTable(), "The kind of waves, and how they are solved for.")
    numerics: NumericsTable = setting(NumericsTable(), "Precision, meshes and memory.")
    inversion: InversionTable = setting(InversionTable(), "What is fitted, and how.")
    report: ReportTable = setting(ReportTable(), "What the figures and tables show.")
