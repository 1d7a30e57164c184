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


def warn(message: str) -> None:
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
