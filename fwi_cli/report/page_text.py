"""The page's words and tables, from a run's summary."""

import csv
import io
from typing import Any, NamedTuple

from fwi_cli.earth.grid import UNITS

MOST_ROWS = 500


class Verdict(NamedTuple):
    tone: str  # "good", "bad" or "none"
    headline: str
    lines: list[str]


class Table(NamedTuple):
    title: str
    rows: list[list[str]]  # the first is the headings
    folded: bool = False


def verdict(summary: dict[str, Any], iteration: int | None) -> Verdict:
    """`iteration` is the last, if an inversion has begun."""
    if iteration is None:
        return Verdict("none", "No inversion yet", ["This page shows the experiment and its data."])
    if "verdict" not in summary:
        return Verdict(
            "none", "No verdict yet", [f"This is iteration {iteration}. Run “fwi invert” to its end for one."]
        )
    found, lines = summary["verdict"], []
    if held := summary.get("held_out_correlation"):
        lines.append(
            "Some shots were held out of the inversion, to test it. Their correlation with the modelled records went "
            f"from {held['initial']:.3f} to {held['final']:.3f}; 1 is a perfect match."
        )
    lines = [found["text"] + ".", *lines, *summary.get("remarks", [])]
    if found["skips_cycles"]:
        lines.insert(
            1, "To skip a cycle is to match a modelled wiggle to the wrong observed one, which gives a wrong model."
        )
        return Verdict("bad", "Do not trust this result yet: it leaves much of the data unexplained", lines)
    if "held_out_remark" in summary:
        return Verdict("bad", "Take care: the shots that were held out got worse", lines)
    return Verdict(
        "good", "The result explains the data", [*lines, "That does not make it right where few waves went."]
    )


def _before_and_after(summary: dict[str, Any]) -> list[list[str]]:
    pairs = {
        f"RMS error of {name} ({UNITS[name]})".removesuffix(" (1)"): each for name, each in summary["rms_error"].items()
    }
    pairs |= {
        f"Mean misfit of the {k.replace('_', '-')} shots": each for k, each in summary.get("shot_misfit", {}).items()
    }
    others = {
        "held_out_correlation": "Correlation of the held-out shots",
        "well_rms_error": "RMS difference from the well (m/s)",
        "statics_error": "Worst statics error (s)",
    }
    pairs |= {label: summary[key] for key, label in others.items() if key in summary}
    return [[label, f"{pair['initial']:.4g}", f"{pair['final']:.4g}"] for label, pair in pairs.items()]


def summary_tables(summary: dict[str, Any]) -> list[Table]:
    if "stages" not in summary:
        return []
    stages = [
        [
            str(number),
            each["band"],
            str(each["iterations"]),
            f"{each['first_misfit']:.3g}",
            f"{each['last_misfit']:.3g}",
        ]
        for number, each in enumerate(summary["stages"])
    ]
    logs = [
        [
            key.removeprefix("log_deviation_percent").lstrip("_") or "vp",
            f"{at['mean_absolute']:.2f}",
            f"{at['worst']:.2f}",
        ]
        for key, at in summary.items()
        if key.startswith("log_deviation_percent")
    ]
    tables = [
        Table("Before and after", [["", "Start", "Result"], *_before_and_after(summary)]),
        Table("Deviation from the true model on the logs (%)", [["", "Mean absolute", "Worst"], *logs]),
        Table("Stages", [["Stage", "Band", "Iterations", "First misfit", "Last misfit"], *stages], len(stages) > 12),
    ]
    return [table for table in tables if len(table.rows) > 1]


def file_table(name: str, text: str) -> Table:
    """Of a CSV file."""
    rows = list(csv.reader(io.StringIO(text)))
    return Table(
        name + (f": its first {MOST_ROWS} rows" if len(rows) > MOST_ROWS + 1 else ""), rows[: MOST_ROWS + 1], True
    )
