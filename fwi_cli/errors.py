"""The two ways a run can fail on purpose, and the warning it can give."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The user's input is wrong. The message names the cause and what to do."""


class RunError(RuntimeError):
    """Good input, but the run or a check failed."""


class ExperimentWarning(UserWarning):
    """The experiment runs, but its result may not be what the user wants."""


_listeners: dict[object, list[str]] = {}


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """A list that gains the warnings of every thread. They are still shown."""
    _listeners[key := object()] = noted = list[str]()
    try:
        yield noted
    finally:
        del _listeners[key]


def warn(message: str) -> None:
    for noted in list(_listeners.values()):
        noted.append(message)
    warnings.warn(message, ExperimentWarning, stacklevel=2)


@contextmanager
def concerning(subject: object) -> Iterator[None]:
    """Put a file or a key in front of any InputError, unless it is there already."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(subject)):
            raise
        raise InputError(f"{subject}: {error}") from None
