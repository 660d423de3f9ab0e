"""``qbrp noise``."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from .._arrays import Batch
from .._data.gaps import mark_gaps, sample_lines, survey
from .._data.layouts import stack_layout
from .._data.scaling import find_units, scale
from .._denoising.functions import estimate_noise
from .._faults.marking import Faults
from .._files import formats
from .._files.frame import Frame, Metadata, file_unit
from .._files.storage import output_format, read_as_meant, write_frames
from .._noise.model import NoiseModel, as_model, as_table
from .._noise.table import median_noise
from .._writing import check_writable
from .chart import draw_noise
from .groups import find_groups, main_picture
from .hints import find_hints
from .reporting import Reporter, say
from .targets import find_sources, refuse_to_replace
from .words import describe, taken_for


def _report(subject: object, noise: NoiseModel, unit: float, bands: bool) -> None:
    headline, *details = describe(noise, unit, bands)
    for line in (f"{subject}: noise {headline}", *(f"  {line}" for line in details)):
        say(line, sys.stdout)


def _in_common(models: list[NoiseModel]) -> NoiseModel:
    return as_model(median_noise(list(map(as_table, models))))


def _with_faults_shown(batch: Batch) -> Batch:
    """Mask and scale a batch, but leave its dead lines and stuck pixels to be seen."""
    marked = mark_gaps(batch, survey(sample_lines(batch)))
    lines, clumps = Faults("both", True).among_gaps(marked)
    mask = np.ma.getmask(marked.pixels) & ~(lines | clumps)
    shown = np.ma.MaskedArray(np.ma.getdata(batch), mask)
    return scale(shown, find_units(shown))


def _check_outputs(args: argparse.Namespace, sources: list[Path]) -> None:
    """Refuse, before any work, what could not or must not be written."""
    if args.output and formats.by_suffix(args.output):
        raise ValueError(
            f"{args.output} is the name of a picture, but -o writes a JSON profile. "
            "Name it NAME.json, or use --plot."
        )
    if args.plot:
        output_format(args.plot)
    for path in filter(None, (args.output, args.plot)):
        if path.exists() and any(s.exists() and path.samefile(s) for s in sources):
            raise ValueError(f"{path} is an input. Write to another file.")
        refuse_to_replace(path, args.overwrite)
        check_writable(path)


def prepare(args: argparse.Namespace) -> Callable[[], int]:
    """Find the inputs, and check the outputs."""
    if args.shots and args.noise_kind != "auto":
        raise ValueError(
            "--shots measures noise that is added. Leave out --noise-kind."
        )
    reporter = Reporter()
    sources = [
        s for given in args.inputs for s in find_sources(given, None, "noise", reporter)
    ]
    _check_outputs(args, sources)
    return partial(_run, args, sources, reporter)


def _run(args: argparse.Namespace, sources: list[Path], reporter: Reporter) -> int:
    """Describe the noise of each file, and save or draw what they have in common."""
    shots: list[Frame] = []
    models: list[NoiseModel] = []
    banded: list[bool] = []
    units: dict[str, float] = {}  # by the type of the samples

    def read(source: Path) -> None:
        frames = read_as_meant(source, args.max_pixels, args.stack)
        groups = find_groups(frames, args.stack)
        pictures = [frame for frame in frames if not frame.metadata.role] or frames
        units.update((frame.pixels.dtype.name, file_unit(frame)) for frame in pictures)
        if args.shots:
            shots.extend(pictures)
            return
        main = [g for g in groups if not frames[g.frames[0, 0]].metadata.role] or groups
        if not main:
            raise ValueError("it holds only a mask, which has no noise.")
        banded.append(any(group.bands for group in main))
        stacks = [(group.gather(frames), group.settings) for group in main]
        kind = {"noise_kind": args.noise_kind}
        models.append(
            _in_common([estimate_noise(x, **axes | kind) for x, axes in stacks])
        )
        subject = f"{source}"
        if len(pictures) > 1 or banded[-1]:
            subject += f" ({len(pictures)} frame(s){taken_for(main)})"
        _report(subject, models[-1], file_unit(pictures[0]), banded[-1])
        (batch,) = stack_layout(stacks[0][0], main[0].axes).batches
        for hint in find_hints(_with_faults_shown(batch)):
            if f"--noise-kind {args.noise_kind}" not in hint:
                say(f"  {hint}", sys.stdout)

    def measure() -> None:
        models.append(NoiseModel.from_shots(list(map(main_picture, shots))))
        _report(f"{len(shots)} shots", models[0], file_unit(shots[0]), False)

    for source in sources:
        reporter.attempt(source, partial(read, source))
    if args.shots and not reporter.status:
        reporter.attempt("--shots", measure)
    if not (args.output or args.plot):
        return reporter.status
    if reporter.status:
        raise ValueError("Nothing was written, since not every input was measured.")
    if len(units) > 1:
        raise ValueError(
            f"The inputs hold {' and '.join(units)} samples, which cannot share a "
            "profile. Make one for each type."
        )

    noise, (unit,) = _in_common(models), units.values()
    n_used = sum(len(model.sigma) == len(noise.sigma) for model in models)
    if n_used < len(models):
        reporter.note(
            f"{len(models) - n_used} file(s) with fewer channels are left out."
        )
    if len(models) > 1:
        _report(f"median of {n_used} files", noise, unit, any(banded))
    for path in filter(None, (args.output, args.plot)):
        if path is args.output:
            noise.save(path, overwrite=args.overwrite)
        else:
            chart = Frame(draw_noise(noise, unit, any(banded)), Metadata())
            write_frames(path, [chart], args.overwrite)
        say(f"Wrote {path}", sys.stdout)
    return 0
