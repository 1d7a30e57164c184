"""report.html: all that a run's folder holds, in one file that can be sent."""

import contextlib
import csv
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from fwi_cli.commands.output import Output
from fwi_cli.commands.stored import RESULT
from fwi_cli.config import parser
from fwi_cli.config.schema import Config
from fwi_cli.errors import InputError, RunError
from fwi_cli.io.appraisal import APPRAISAL, read_appraisal
from fwi_cli.io.results import Inversion, read_inversion
from fwi_cli.report import appraisal_words, captions, page_text, pictures
from fwi_cli.report.shot_viewer import SHOTS
from fwi_cli.version import __version__

PAGE = "report.html"
WARNINGS = "report_data/warnings_{}.json"  # by command: a file each, as some commands run beside others
TABLES = ("deviation*.csv", "fit_by_shot.csv", "statics.csv", "dispersion.csv", "moveout.csv")


@contextlib.contextmanager
def reporting(command: str, output: Output, config: Callable[[], Config], warnings: list[str]) -> Iterator[None]:
    """Around a command. If that draws, the page is written after it, with its `warnings` and the others'."""

    def keep_warnings() -> None:
        # A run that is resumed does not repeat those of its start.
        earlier = _json(output.folder / WARNINGS.format(command), []) if command == "invert" else []
        if warnings or (output.folder / WARNINGS.format(command)).exists():
            output.save(WARNINGS.format(command), json.dumps(list(dict.fromkeys([*earlier, *warnings]))))

    try:
        yield
    except (RunError, KeyboardInterrupt):
        if output.drawn or (command == "invert" and (output.folder / RESULT).exists()):
            with contextlib.suppress(OSError):
                keep_warnings()
        raise
    if output.drawn:
        keep_warnings()
        output.save(PAGE, _page(output.folder, output.title, config))


def _text(path: Path) -> str:
    """Nothing, if it cannot be read: the page does without."""
    try:
        return path.read_text("utf-8", "replace")
    except OSError:
        return ""


def _json(path: Path, otherwise: Any) -> Any:
    try:
        found = json.loads(_text(path))
    except ValueError:
        return otherwise
    return found if isinstance(found, type(otherwise)) else otherwise


def _of_inversion(folder: Path, result: Inversion) -> dict[str, Any]:
    appraisal = read_appraisal(folder / APPRAISAL, result.stamp.fingerprint) if result.finished else None
    depths = {name: found.depth for name, found in appraisal.findings.items()} if appraisal else {}
    stages = {row.iteration: row.stage for row in reversed(result.history)}
    labels = [f"Iteration {at}, in stage {stages[at]}" if at else "The start" for at in result.iterates]
    models = list(result.iterates.values())
    if any(
        abs(field - result.final[name])[~result.grid.above_ground].max() > 1e-6 * abs(result.final[name]).max()
        for name, field in models[-1].items()
    ):
        labels, models = [*labels, "The result" if result.finished else "The latest"], [*models, result.final]
    names = sorted(models[0], key=lambda name: (name != "vs", name != "vp"))
    return {
        "config": result.stamp.config,
        "appraisal": appraisal_words.statement(result.grid, appraisal) if appraisal else [],
        "labels": labels,
        "iterates": [pictures.iterates(result.grid, name, models, depths.get(name)) for name in names],
        "shots": _json(folder / SHOTS, {}) if result.finished else {},
    }


def _page(folder: Path, title: str, config: Callable[[], Config]) -> str:
    import jinja2

    result = None
    with contextlib.suppress(InputError):
        result = read_inversion(folder / RESULT)
    summary = _json(folder / "summary.json", {}) if result and result.finished else {}
    verdict = page_text.verdict(summary, result.history[-1].iteration if result else None)
    warnings = [each for path in sorted(folder.glob(WARNINGS.format("*"))) for each in _json(path, [])]
    figures: dict[str, list[Any]] = {section: [] for section in captions.CAPTIONS}
    for name, section, caption in captions.arranged([path.stem for path in folder.glob("figures/*.png")]):
        if picture := pictures.figure(folder / f"figures/{name}.png"):
            figures[section].append(picture | {"caption": caption})
    tables = page_text.summary_tables(summary)
    for path in (path for pattern in TABLES for path in sorted(folder.glob(pattern))):
        with contextlib.suppress(csv.Error):
            tables.append(page_text.file_table(path.name, _text(path)))
    templates = jinja2.Environment(loader=jinja2.PackageLoader("fwi_cli.report"), autoescape=True, trim_blocks=True)
    page = templates.get_template(PAGE).render(
        _of_inversion(folder, result) if result else {"config": parser.as_toml(config())},
        title=title,
        version=__version__,
        verdict=verdict,
        warnings=[each for each in dict.fromkeys(warnings) if each + "." not in verdict.lines],
        suspects=_text(folder / "suspects.txt").strip(),
        decisions=summary.get("decisions", []),
        figures=figures,
        tables=tables,
    )
    return page.encode(errors="replace").decode()  # a file's name need not be Unicode
