"""What all tables of the experiment file share."""

import difflib
from typing import Annotated, Any, Union

from pydantic import AfterValidator, BaseModel, ConfigDict, Discriminator, Field, Tag, model_validator
from pydantic_core import PydanticCustomError

LARGEST, SMALLEST = 1e15, 1e-15  # far outside any physics, and safe to square and to divide by


def _not_tiny(value: float) -> float:
    if value < SMALLEST:
        raise ValueError(f"must be at least {SMALLEST:g}")
    return value


Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Positive = Annotated[float, Field(gt=0, le=LARGEST), AfterValidator(_not_tiny)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST)]
Count = Annotated[int, Field(ge=1, le=10**15)]


def setting(default: Any, meaning: str, chosen: str | None = None) -> Any:
    """A table's key; it is required if its `default` is `...`. The manual and editors show these words.

    `chosen` says what holds if the key is left out, where the program chooses that later.
    """

    def described(schema: dict[str, Any]) -> None:
        if chosen:
            schema.pop("default", None)
            schema["x-default"] = chosen

    return Field(default, description=meaning, json_schema_extra=described)


class Table(BaseModel):
    """A TOML table. Unknown keys are errors, and text never passes for a number."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        for name in table if isinstance(table, dict) else ():
            if name not in cls.model_fields:
                close = difflib.get_close_matches(name.lower(), cls.model_fields, n=1)
                hint = f"Did you mean {close[0]}?" if close else f"The keys here are {', '.join(cls.model_fields)}."
                raise PydanticCustomError("key", f"unknown key\n  {hint}", {"key": name})
        return table

    def require_one(self, *keys: str) -> None:
        if sum(getattr(self, name) is not None for name in keys) != 1:
            raise ValueError(f"give exactly one of {', '.join(keys[:-1])} and {keys[-1]}")


def _form(value: Any) -> str:
    """How a value was written: "number", "list", "file", "table", or its `kind`."""
    if isinstance(value, BaseModel):
        value = dict(value)
    if isinstance(value, dict):
        return str(value.get("kind", "file" if "file" in value else "table"))
    return "list" if isinstance(value, list) else "number" if isinstance(value, int | float) else "text"


def forms(expected: str, **members: Any) -> Any:
    """A union that is told apart by `_form`, so that an error speaks of the form that the user chose."""

    def tag(value: Any) -> str:
        form = _form(value)
        return f"<{form if form in members or not isinstance(value, dict) else 'table'}>"

    choices: Any = tuple(Annotated[kind, Tag(f"<{name}>")] for name, kind in members.items())
    return Annotated[
        Union[choices],  # noqa: UP007
        Discriminator(tag, custom_error_type="form", custom_error_message=f"must be {expected}"),
    ]
