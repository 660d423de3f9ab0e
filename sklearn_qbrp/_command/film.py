"""Treating a video, a window of its frames at a time."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from math import prod

import numpy as np
from tqdm import tqdm

from .._arrays import Array
from .._data.regions import SLABS
from .._files.films.reading import Film, Shot, open_film
from .._files.films.writing import (
    LOSSLESS,
    USUAL_QUALITY,
    Writer,
    container_of,
    writing,
)
from .._files.frame import Frame, Metadata
from .._writing import check_writable
from .groups import Group
from .job import Job

# A window holds up to three slabs, so that what stands still can be pooled over them.
_MOST_SLABS, _WINDOW_PIXELS = 3, 1 << 26


def windows(
    shots: Iterator[Shot], length: int, halo: int
) -> Iterator[tuple[list[Shot], slice]]:
    """Yield runs of shots that overlap, each with the part that is to be written."""
    window, first = list(islice(shots, length)), 0
    while following := list(islice(shots, length - 2 * halo)):
        yield window, slice(first, length - halo)
        # The last window reaches further back, so that it is as long as the others.
        window = window[len(following) :] + following
        first = length - halo - len(following)
    yield window, slice(first, None)


class FilmJob(Job):
    """A video, which is streamed."""

    def _read(self) -> None:
        container_of(self.output)
        if self.args.depth:
            raise ValueError("a video keeps its bit depth. Leave out --depth.")
        if self.args.stack == "bands":
            raise ValueError("the frames of a video are no bands. Leave out --stack.")
        check_writable(self.output)

    def _treat(self) -> None:
        args = self.args
        with open_film(self.source, args.max_pixels) as film:
            quality = args.quality or (LOSSLESS if film.is_lossless else USUAL_QUALITY)
            total, hidden = film.n_frames or None, not args.verbose
            with (
                writing(self.output, film, quality, args.overwrite) as writer,
                tqdm(
                    total=total, desc=self.source.name, unit="frame", disable=hidden
                ) as bar,
            ):
                length, halo = self._window(film)
                for shots, written in windows(film.shots, length, halo):
                    self._treat_window(film, shots, written, writer)
                    bar.update(writer.n_frames - bar.n)
                count, codec = writer.n_frames, writer.codec
        self.report += " in the first frames" * (count > length)
        self.report += (
            f"; took {count:,} frame(s) {'as a video' if halo else 'one by one'}"
        )
        self.report += f"; wrote {codec}" + ", without loss" * (quality == LOSSLESS)

    def _window(self, film: Film) -> tuple[int, int]:
        """Return how many frames are treated together, and by how many they overlap."""
        if self.args.stack == "planes" or self.args.preset == "paper":
            return 1, 0
        n_slabs = _WINDOW_PIXELS // (SLABS.most * prod(film.coding.shape[:2]))
        return SLABS.most * int(np.clip(n_slabs, 1, _MOST_SLABS)), SLABS.halo

    def _treat_window(
        self, film: Film, shots: list[Shot], written: slice, writer: Writer
    ) -> None:
        images = film.coding.decode([shot.frame for shot in shots])
        group = Group(np.arange(len(shots))[:, None], [*range(images.shape[3])], False)
        given = images if len(shots) > 1 else images[0]
        result, report = self.treatment.apply(given, self._request(group))
        results = np.ma.getdata(result).reshape(images.shape)
        if not writer.n_frames:
            self.report, middle = report, len(shots) // 2
            self._draw(*(_to_show(x[middle], film) for x in (images, results)))
        for shot, image in zip(shots[written], results[written], strict=True):
            writer.write(shot, image)


def _to_show(image: Array, film: Film) -> Frame:
    pixels = np.rint(image * (255 / (2**film.coding.bits - 1))).clip(0, 255)
    turns = round(film.first.rotation / 90)
    return Frame(np.rot90(pixels.astype(np.uint8), turns), Metadata())
