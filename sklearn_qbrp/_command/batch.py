"""Treating a batch of files: what ``denoise``, ``inpaint`` and ``deblur`` share."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from .._axes import Axes
from .._denoising.options import check_options
from .._engine.presets import Overrides
from .._files import formats
from .._files.codecs.tiff_writing import takes_quality
from .._files.depth import to_type
from .._files.frame import Frame
from .._files.storage import output_format, read_frames, rehearse, write_frames
from .._noise.model import NoiseModel
from .._writing import check_writable
from .frames import Treatment, treat_frames, widen
from .picture import comparison
from .targets import Target, find_targets, names_a_file, refuse_to_replace, spare
from .words import Reporter

_TYPES = {"8": "uint8", "16": "uint16", "float": "float32"}
# The quality of a lossy file is lowered, within limits, until it is at most this many
# times the size of its lossy input. A small file may always have the other size.
_MOST_GROWTH, _SMALL = 3, 2000


def _at_depth(frames: Sequence[Frame], depth: str | None) -> Sequence[Frame]:
    return (
        to_type(frames, np.dtype(_TYPES[depth]), f"--depth {depth}")
        if depth
        else frames
    )


def _qualities(
    frames: Sequence[Frame], kind: formats.Format, given: int | None
) -> Sequence[int | None]:
    """Return the qualities to try. Only what was lossy is written so unasked."""
    if given:
        return [given]
    lossy = all(
        takes_quality(f) if kind is formats.TIFF else f.metadata.lossy for f in frames
    )
    return kind.qualities if lossy and kind.qualities else [None]


def _process(
    target: Target,
    treatment: Treatment,
    profile: NoiseModel | None,
    args: argparse.Namespace,
) -> None:
    source, output, picture = target
    if args.skip_existing:
        if output.is_file():
            return print(f"{source}: skipped, {output} exists", flush=True)
        picture = None if picture and os.path.lexists(picture) else picture
    for path in filter(None, (output, picture)):
        refuse_to_replace(path, args.overwrite)
    frames, kind = read_frames(source, args.max_pixels), output_format(output)
    _check_depth(kind, args.depth)
    rehearse(output, frames, partial(_at_depth, depth=args.depth), args.quality)
    if picture:
        check_writable(picture)

    depth = np.dtype(_TYPES[args.depth]) if args.depth else None
    results, report = treat_frames(frames, treatment, depth, profile, args)
    final = _at_depth(results, args.depth)
    # The result comes last, since to --skip-existing it means that all is done.
    if picture:
        drawn = comparison(widen(frames[0], depth)[0], results[0])
        write_frames(picture, [drawn], args.overwrite)
    most_bytes = max(_MOST_GROWTH * source.stat().st_size, _SMALL)
    write_frames(
        output, final, args.overwrite, _qualities(final, kind, args.quality), most_bytes
    )
    print(f"{source} -> {output}: {report}", flush=True)


def _check_depth(kind: formats.Format, depth: str | None) -> None:
    if depth and _TYPES[depth] not in kind.types:
        able = formats.listed([f for f in formats.FORMATS if _TYPES[depth] in f.types])
        raise ValueError(
            f"{kind.name} cannot hold --depth {depth}. "
            f"Write {able}, with -o or --format."
        )


def _check_format(args: argparse.Namespace) -> None:
    """Refuse options that the format which was asked for cannot follow."""
    kind = output_format(Path(f"a.{args.format}")) if args.format else None
    if names_a_file(args.inputs, args.output):
        named = output_format(Path(args.output))
        if kind not in (None, named):
            raise ValueError(
                f"--format {args.format} contradicts the name {args.output}. Give one."
            )
        kind = named
    if kind:
        _check_depth(kind, args.depth)
        if args.quality and not kind.qualities:
            raise ValueError(f"{kind.name} has no quality to set. Leave out --quality.")


def prepare_batch(
    args: argparse.Namespace, treatment: Treatment, aid: Path | None = None
) -> Callable[[], int]:
    """Check the arguments, and find the files. ``aid`` is a mask or a kernel."""
    if args.overwrite and args.skip_existing:
        raise ValueError(
            "--overwrite and --skip-existing exclude each other. Give one."
        )
    _check_format(args)
    given = Overrides(rank=args.rank, patch_size=args.patch_size)
    axes = Axes(-1, args.stack == "bands", 0 if args.stack == "volume" else None)
    check_options(args.preset, given, axes, args.strength, args.threads, verbose=False)
    profile = NoiseModel.load(args.noise) if args.noise else None
    reporter = Reporter()
    targets = find_targets(args, reporter)
    if aid:
        targets = spare(aid, targets, reporter)

    def run() -> int:
        for target in targets:
            reporter.attempt(
                target.source, partial(_process, target, treatment, profile, args)
            )
        return reporter.status

    return run
