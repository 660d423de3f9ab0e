"""Reporting what went wrong, or was lost, with each file."""

from __future__ import annotations

import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from threading import get_ident
from typing import TextIO


@dataclass
class Case:
    """What there is to say about one file."""

    subject: object
    warnings: list[str] = field(default_factory=list)
    error: str | None = None


class Reporter:
    """Runs the work on each file. A failure costs one line and stops nothing else."""

    def __init__(self) -> None:
        self.status = 0
        self._cases: dict[int, Case] = {}  # by the thread that works on each
        # tifffile also logs the damage that it raises on.
        logging.getLogger("tifffile").setLevel(logging.CRITICAL)

    def note(self, message: str) -> None:
        """Print a message as one line."""
        say(" ".join(["qbrp:", *message.splitlines()]), sys.stderr)

    def fail(self, message: str) -> None:
        """Print a message, and make the command fail when it ends."""
        self.status = 1
        self.note(message)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Give each warning to the case of its thread, or else to that of this one."""
        own = get_ident()

        def record(message: object, *_: object, **__: object) -> None:
            case = self._cases.get(get_ident()) or self._cases.get(own)
            (case.warnings.append if case else self.note)(str(message))

        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = record
            yield

    def work_on(self, case: Case, work: Callable[[], object]) -> None:
        """Do a part of a case's work, on any thread, unless an earlier part failed."""
        self._cases[get_ident()] = case
        try:
            if case.error is None:
                work()
        except MemoryError:
            case.error = "there is not enough memory for it."
        except Exception as error:  # Encoders raise many kinds, too.
            case.error = str(error)
        finally:
            del self._cases[get_ident()]

    def close(self, case: Case) -> None:
        """Report a case's error, or else its warnings."""
        name = f"{case.subject}: "
        if case.error is not None:
            return self.fail(name + case.error.removeprefix(name))
        for message in dict.fromkeys(case.warnings):
            self.note(name + message)

    def attempt(self, subject: object, work: Callable[[], object]) -> None:
        """Do all the work on one subject, and report it."""
        case = Case(subject)
        with self.listening():
            self.work_on(case, work)
        self.close(case)


def say(line: str, stream: TextIO) -> None:
    """Print a line, above the progress bar if another thread may be drawing one."""
    if sys.stderr.isatty():
        from tqdm.auto import tqdm

        tqdm.write(line, stream)
    else:
        stream.write(line + "\n")
    stream.flush()
