"""From the text of an experiment file, and `--set` options, to a checked `Config`; and back."""

import re
from collections.abc import Sequence
from typing import Any

import tomli
import tomli_w
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from fwi_cli.config.schema import Config
from fwi_cli.errors import InputError

_WORDING = {
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "string_type": "must be text in quotes",
    "list_type": "must be a list in square brackets",
    "model_type": "must be a table",
    "too_short": "needs at least {min_length} value(s)",
    "too_long": "takes at most {max_length} values",
    "literal_error": "this version offers {expected}",
    "greater_than": "must be greater than {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than_equal": "must be at most {le:g}",
    "finite_number": "must be a finite number",
    "value_error": "{error}",
}


def document_of(text: str) -> dict[str, Any]:
    try:
        return tomli.loads(text)
    except tomli.TOMLDecodeError as error:
        line = text.split("\n")[error.lineno - 1].strip()
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid TOML: {error.msg}\n  {line[:200]}"
        ) from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"not valid TOML: {error}") from None


def checked(document: dict[str, Any], settings: Sequence[str] = ()) -> Config:
    """`settings` are "dotted.key=value", and override the document."""
    for setting in settings:
        _override(document, setting)
    try:
        return Config.model_validate(document)
    except ValidationError as error:
        # A misspelt key also leaves a required one missing: name the cause.
        raise InputError(_describe(min(error.errors(), key=lambda found: found["type"] != "key"))) from None


def as_document(config: Config) -> dict[str, Any]:
    return config.model_dump(exclude_none=True)


def as_given(config: Config) -> dict[str, Any]:
    """Without the keys that were left to their defaults."""
    return config.model_dump(exclude_unset=True)


def _is_table(key: str, value: Any, depth: int) -> bool:
    """Whether its keys are each set apart, unlike those of a wavelet."""
    return isinstance(value, dict) and (depth == 0 or key in ("initial", "true", "surface"))


def merged(defaults: dict[str, Any], own: dict[str, Any], depth: int = 0) -> dict[str, Any]:
    """A document's `own` keys, and those of the `defaults` that it lacks."""
    shared = (key for key, value in own.items() if _is_table(key, value, depth) and key in defaults)
    return defaults | own | {key: merged(defaults[key], own[key], depth + 1) for key in shared}


def added(own: dict[str, Any], defaults: dict[str, Any], depth: int = 0) -> dict[str, Any]:
    """The part of the `defaults` that `merged` takes."""
    tables = {
        key: added(own[key] or {}, value, depth + 1)
        for key, value in defaults.items()
        if _is_table(key, value, depth) and key in own
    }
    return {key: tables.get(key, value) for key, value in defaults.items() if key not in own or tables.get(key)}


def flattened(document: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """By dotted keys."""
    found: dict[str, Any] = {}
    for key, value in document.items():
        found |= flattened(value, f"{prefix}{key}.") if _is_table(key, value, len(prefix)) else {prefix + key: value}
    return found


def as_toml(config: Config) -> str:
    return tomli_w.dumps(as_document(config))


def differing_keys(first: Any, second: Any, prefix: str = "") -> list[str]:
    """The dotted keys at which two documents differ."""
    if not (isinstance(first, dict) and isinstance(second, dict)):
        return [] if first == second else [prefix[:-1]]
    return [
        key for name in first | second for key in differing_keys(first.get(name), second.get(name), f"{prefix}{name}.")
    ]


def _describe(error: ErrorDetails) -> str:
    context = error.get("ctx", {})
    path = [part for part in error["loc"] if not str(part).startswith("<")]
    if error["type"] == "key":
        path.append(context["key"])
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).removeprefix(".")
    if error["type"] == "missing":
        return f"{key}: this key is required\n  Add it; docs/configuration.md describes it."
    reason = _WORDING[error["type"]].format(**context) if error["type"] in _WORDING else error["msg"]
    if error["type"] == "key" or (error["type"] == "value_error" and isinstance(error["input"], dict)):
        return f"{key}: {reason}"
    return f"{key} = {shown(error['input'])[:120]}: {reason}"


def shown(value: Any) -> str:
    """As TOML, on one line."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {shown(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(shown, value)) + "]"
    try:
        return tomli_w.dumps({"v": value})[4:].strip()
    except TypeError:  # a Python caller's
        return repr(value)


def _override(document: dict[str, Any], setting: str) -> None:
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not equals or not re.fullmatch(r"[\w-]+(\.[\w-]+|\[\d+\])*", key):
        raise InputError(f"--set {setting}: write it as dotted.key=value, such as inversion.iterations=5")
    try:
        (value,) = tomli.loads(f"value = {text}").values()
    except (RecursionError, ValueError):
        if not text or text[0] in "[{\"'":
            raise InputError(f"--set {setting}: the value is not valid TOML") from None
        value = text  # the shell has eaten its quotes
    *parents, last = re.findall(r"[\w-]+", key)
    table: Any = document
    for name in parents:
        slot = _slot(table, name, setting)
        table = table.setdefault(slot, {}) if isinstance(table, dict) else table[slot]
    table[_slot(table, last, setting)] = value


def _slot(container: Any, name: str, setting: str) -> Any:
    if isinstance(container, dict):
        return name
    if not isinstance(container, list):
        raise InputError(f"--set {setting}: {shown(container)} is not a table, so it has no key {name}")
    if not (name.isdecimal() and len(name) < 10 and int(name) < len(container)):
        raise InputError(f"--set {setting}: the list has items 0 to {len(container) - 1}, and no item {name}")
    return int(name)
