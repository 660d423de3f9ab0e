"""Warnings that point at the user's own line, from any thread or Dask worker."""

from __future__ import annotations

import inspect
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple, TypeVar

Result = TypeVar("Result")

# A cluster keeps its workers' warnings under this name, for the command to repeat.
TOPIC = "sklearn-qbrp"
# A pipeline or a search stands between the user and us.
_NOT_THE_CALLER = {"sklearn_qbrp", "sklearn", "joblib", "contextlib"}


class _Line(NamedTuple):
    filename: str
    number: int
    module: str
    worker: Any = None  # of a Dask cluster, if the call runs on one


_CALLER: ContextVar[_Line | None] = ContextVar("caller", default=None)


def _find_caller() -> _Line:
    """Return the line that called the package."""
    if line := _CALLER.get():
        return line
    line, frame = _Line("<unknown>", 0, ""), inspect.currentframe()
    while frame:
        module = str(frame.f_globals.get("__name__"))
        line = _Line(frame.f_code.co_filename, frame.f_lineno, module)
        if module.partition(".")[0] not in _NOT_THE_CALLER:
            break
        frame = frame.f_back
    return line


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Tell the user of input that is doubtful, but can be used."""
    filename, number, module, worker = _find_caller()
    if worker is not None:
        worker.log_event(TOPIC, {"text": message})
    # The registry is what lets Python show each line's warning only once.
    names = getattr(sys.modules.get(module), "__dict__", {})
    registry = names.setdefault("__warningregistry__", {})
    warnings.warn_explicit(message, category, filename, number, module, registry)


def _call_for(line: _Line, function: Callable[..., Result], *args: Any) -> Result:
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError, AttributeError):
            line = line._replace(worker=distributed.get_worker())
    token = _CALLER.set(line)
    try:
        return function(*args)
    finally:
        _CALLER.reset(token)


def for_this_caller(function: Callable[..., Result]) -> Callable[..., Result]:
    """Make a function's warnings point at the present caller, wherever it runs."""
    return partial(_call_for, _find_caller(), function)
