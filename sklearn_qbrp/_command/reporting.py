"""Reporting what went wrong, or was lost, with each file."""

from __future__ import annotations

import logging
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from threading import get_ident
from typing import TextIO

# What a terminal would obey: control codes, line breaks, and changes of direction.
_UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_MEASURES = re.compile(r"(?:(?<= is )|(?<= most )|(?<= reach ))\d[\d.e+-]*")


@dataclass
class Case:
    """What there is to say about one file."""

    subject: object
    warnings: dict[str, str] = field(default_factory=dict)
    error: str | None = None

    def add_warning(self, message: str) -> None:
        """Keep a warning. Each part of a stream may give it, with other measures."""
        self.warnings.setdefault(_MEASURES.sub("", message), message)


class Reporter:
    """Runs the work on each file. A failure costs one line and stops nothing else."""

    def __init__(self) -> None:
        self.status = 0
        self._cases: dict[int, Case] = {}  # by the thread that works on each
        # These also log the damage that they raise on, or mend.
        for library in ("tifffile", "nibabel.global", "distributed.utils"):
            logging.getLogger(library).setLevel(logging.CRITICAL)

    def note(self, message: str) -> None:
        """Print a message as one line."""
        say(f"qbrp: {message}", sys.stderr)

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
            (case.add_warning if case else self.note)(str(message))

        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.filterwarnings("ignore", module="astropy|mrcfile")
            # It announces a change, which is allowed for.
            warnings.filterwarnings("ignore", r"VideoStream\.sample_aspect_ratio")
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
        for message in case.warnings.values():
            self.note(name + message)

    def attempt(self, subject: object, work: Callable[[], object]) -> None:
        """Do all the work on one subject, and report it."""
        case = Case(subject)
        with self.listening():
            self.work_on(case, work)
        self.close(case)


def printable(text: str) -> str:
    """Escape what, in a file's name or in a message from it, a terminal would obey."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def say(line: str, stream: TextIO) -> None:
    """Print one line, above the progress bar if another thread may be drawing one."""
    try:
        if sys.stderr.isatty():
            from tqdm.auto import tqdm

            tqdm.write(printable(line), stream)
        else:
            stream.write(printable(line) + "\n")
        stream.flush()
    except BrokenPipeError:
        # The reader has left, which is no fault of any file. The work goes on unheard.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
