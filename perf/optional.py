"""What a machine lacks is left out of a run, and named."""

import importlib.util
from collections.abc import Iterator
from contextlib import contextmanager

SKIPPED: list[str] = []


def skip(what: str, why: str) -> None:
    if (line := f"skipped {what}: {why}") not in SKIPPED:
        SKIPPED.append(line)
        print(line, flush=True)


def has(what: str, *modules: str) -> bool:
    """Whether Python has the modules that `what` needs."""
    if missing := [module for module in modules if importlib.util.find_spec(module) is None]:
        skip(what, f"Python has no {', '.join(missing)}")
    return not missing


@contextmanager
def skipping(what: str) -> Iterator[None]:
    """Gives up the block if a module, a program or a data file is not there."""
    try:
        yield
    except ModuleNotFoundError as error:
        skip(what, f"Python has no {error.name}")
    except FileNotFoundError as error:
        skip(what, f"there is no {error.filename}")
