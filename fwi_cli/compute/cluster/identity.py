"""Whether a worker runs the same program as the command."""

import functools
from collections.abc import Callable

from fwi_cli.errors import RunError

RESUME = "Finished iterations are kept: run the command again to go on."


def identifier() -> Callable[[], str]:
    """A function that is pickled whole, so that it runs on a worker with any version, or with none."""

    def identity() -> str:
        import hashlib
        import importlib.util
        import pathlib
        import sys

        if not importlib.util.find_spec("fwi_cli"):
            return "no fwi-cli"
        package, digest = importlib.import_module("fwi_cli"), hashlib.sha256()
        for path in sorted(pathlib.Path(package.__path__[0]).rglob("*.py")):
            digest.update(path.read_bytes())
        python = ".".join(map(str, sys.version_info[:2]))
        return f"fwi-cli version {package.__version__} (code {digest.hexdigest()[:8]}, Python {python})"

    return identity


@functools.cache
def own_identity() -> str:
    return identifier()()


def require_same(address: str, workers: str, commands: str) -> None:
    if workers != commands:
        raise RunError(
            f"the worker at {address} has {workers}, and this is {commands}\n  Install the same on both. {RESUME}"
        )
