"""Write the tables of configuration.md from the schema. Each follows a comment that names its class."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fwi_cli.config.schema import Config

PAGE = Path(__file__).with_name("configuration.md")
BLOCK = re.compile(r"(<!-- keys of (\w+)(?: (?:shared with|besides) (\w+))? -->\n)(?:\n(?:\|.*\n)+)?")
TYPES = {"number": "a number", "integer": "a whole number", "string": "text", "boolean": "`true`, `false`"}
MOST_CHOICES = 10

Schema = dict[str, Any]
SCHEMA = Config.model_json_schema()
TABLES: dict[str, Schema] = SCHEMA["$defs"] | {"Config": SCHEMA}


def _forms(schema: Schema) -> Iterator[Schema]:
    for member in schema.get("anyOf", schema.get("oneOf", ())):
        yield from _forms(member)
    if schema.keys() & {"$ref", "type"} and schema.get("type") != "null":
        yield schema


def _takes(schema: Schema) -> str:
    words = []
    for form in _forms(schema):
        if 0 < len(choices := form.get("enum", [form["const"]] if "const" in form else [])) <= MOST_CHOICES:
            words += [f"`{json.dumps(each)}`" for each in choices]
        elif form.get("type") == "array":
            words.append(f"a list of {_takes(form['items'])}" if "enum" in form["items"] else "a list")
        else:
            words.append(TYPES.get(form.get("type", ""), "a table"))
    return ", ".join(dict.fromkeys(words))


def _tables_in(schema: Schema) -> set[str]:
    return {
        each["$ref"].rpartition("/")[2]
        for form in _forms(schema)
        for each in (form, form.get("items", {}))
        if "$ref" in each
    }


def _rows(table: str, apart: set[str], prefix: str = "") -> Iterator[str]:
    """A row for each key. The keys of tables inside it follow, unless those are shown `apart`."""
    for name, key in TABLES[table]["properties"].items():
        default = key.get("default")
        given = "" if default is None or isinstance(default, dict) else f"`{json.dumps(default)}`"
        shown = "required" if name in TABLES[table].get("required", ()) else key.get("x-default", given)
        meaning = "" if name == "kind" else key["description"]
        yield f"| `{prefix}{name}` | {_takes(key)} | {shown} | {meaning} |\n"
        for inner in sorted(_tables_in(key) - apart):
            yield from _rows(inner, apart, f"{prefix}{name}.")


def reference(page: str) -> str:
    """The `page` with its tables renewed. It raises KeyError if that would leave out a key of the schema."""
    apart, listed = {match[2] for match in BLOCK.finditer(page)}, set[str]()

    def renewed(match: re.Match[str]) -> str:
        rows = list(_rows(match[2], apart))
        if match[3]:
            common = set(_rows(match[3], apart))
            rows = [row for row in rows if (row in common) == ("shared with" in match[1])]
        listed.update(rows)
        return "".join([match[1], "\n| Key | Takes | Default | Meaning |\n|---|---|---|---|\n", *rows])

    page = BLOCK.sub(renewed, page)
    for table in TABLES:
        for row in _rows(table, set(TABLES)):
            if not any(other.endswith(row.removeprefix("| `")) for other in listed):
                raise KeyError(f"{PAGE.name} lacks this key of {table}: {row}")
    return page


if __name__ == "__main__":
    PAGE.write_text(reference(PAGE.read_text("utf-8")), "utf-8")
