"""What a picture file, a film and a Zarr store share on their way through a batch."""

from __future__ import annotations

import argparse
import os
import sys
from abc import ABC, abstractmethod

from .._arrays import Floats
from .._files.frame import Frame
from .._files.storage import write_frames
from .._noise.model import NoiseModel
from .._writing import check_writable
from .frames import Request, Treatment
from .groups import Group
from .picture import comparison
from .reporting import Case, say
from .targets import Target, refuse_to_replace


class Job(ABC):
    """One input on its way to its result, in three steps."""

    def __init__(
        self,
        target: Target,
        treatment: Treatment,
        profile: NoiseModel | Floats | None,
        args: argparse.Namespace,
    ) -> None:
        self.source, self.output, self.picture = target
        self.treatment, self.profile, self.args = treatment, profile, args
        self.case = Case(self.source)
        self.is_skipped = False
        self.report = ""

    def is_small(self) -> bool:
        """Tell whether it may be in memory beside another."""
        return False

    def read(self) -> None:
        """See that its result can be written, and read what can be read ahead."""
        if self.args.skip_existing:
            self.is_skipped = self._is_done()
            if self.is_skipped:
                return
            if self.picture and os.path.lexists(self.picture):
                self.picture = None
        for path in filter(None, (self.output, self.picture)):
            refuse_to_replace(path, self.args.overwrite)
        self._read()
        if self.picture:
            check_writable(self.picture)

    def treat(self) -> None:
        """Do the work on its pixels. What is streamed is written meanwhile."""
        if not self.is_skipped:
            self._treat()

    def write(self) -> None:
        """Write what is left to write, and say what was done."""
        if self.is_skipped:
            return say(f"{self.source}: skipped, {self.output} exists", sys.stdout)
        self._write()
        say(f"{self.source} -> {self.output}: {self.report}", sys.stdout)

    def _is_done(self) -> bool:
        return self.output.is_file()

    @abstractmethod
    def _read(self) -> None: ...

    @abstractmethod
    def _treat(self) -> None: ...

    def _write(self) -> None:  # noqa: B027
        pass

    def _draw(self, before: Frame, after: Frame) -> None:
        """Write the comparison. It comes first, since a result marks a job done."""
        if self.picture:
            write_frames(self.picture, [comparison(before, after)], self.args.overwrite)

    def _request(self, group: Group) -> Request:
        """Apply the options to a part of a stream, which draws its own progress bar."""
        args = argparse.Namespace(**vars(self.args) | {"verbose": False})
        return Request(group, self.profile, args, str(args.noise or args.sigma_map))
