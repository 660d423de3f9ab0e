"""Treating a batch of files, which is the same for every command that does so."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from itertools import zip_longest
from pathlib import Path
from threading import Thread

import numpy as np

from .._arrays import Array, Floats
from .._data.axes import Axes
from .._files import formats
from .._files.films.writing import CONTAINERS, container_of
from .._files.storage import output_format
from .._noise.model import NoiseModel
from .._noise.sigma import check_sigma
from .._tasks.recipes import denoising
from .aids import read_numbers
from .file import File, check_depth
from .film import FilmJob
from .frames import Treatment, recipe_from
from .job import Job
from .reporting import Reporter
from .store import StoreJob
from .targets import find_targets, names_a_file, spare, stream_kind


def _start(work: Callable[[], None], aside: bool) -> Callable[[], None]:
    """Begin work on another thread, or put it off. What is returned completes it."""
    if aside:
        thread = Thread(target=work, name="sklearn-qbrp")
        with suppress(RuntimeError):  # The system may refuse a thread.
            thread.start()
            return thread.join
    return work


def _run(files: Sequence[Job], reporter: Reporter, overlap: bool) -> None:
    """Treat each file, while the one before is written and the one after is read."""

    def read(file: Job) -> None:
        reporter.work_on(file.case, file.read)

    def write(file: Job) -> None:
        reporter.work_on(file.case, file.write)
        reporter.close(file.case)

    await_read = _start(partial(read, files[0]), aside=False)
    # Even after Ctrl-C, a result that is on its way to the disk gets there.
    with ExitStack() as writing:
        for file, following in zip_longest(files, files[1:]):
            await_read()
            aside = overlap and following is not None
            aside = aside and file.is_small() and following.is_small()
            await_read = _start(partial(read, following), aside)
            reporter.work_on(file.case, file.treat)
            writing.close()
            await_write = _start(partial(write, file), aside)
            if aside:
                writing.callback(await_write)
            else:
                await_write()


def _format_of(name: Path) -> object:
    return formats.by_suffix(name) or CONTAINERS.get(name.suffix.lower())


def _check_format(args: argparse.Namespace) -> None:
    """Refuse options that the format which was asked for cannot follow."""
    asked = Path(f"a.{args.format}") if args.format else None
    if names_a_file(args.inputs, args.output):
        named = Path(args.output)
        if asked and _format_of(asked) != _format_of(named):
            raise ValueError(
                f"--format {args.format} contradicts the name {args.output}. Give one."
            )
        stream = stream_kind(args.inputs[0], args.command)
        if stream == "film":
            container_of(named)
        elif stream and (_format_of(named) or named.suffix == ".zip"):
            raise ValueError(
                f"An OME-Zarr is written as a folder, not as {named.name}."
            )
        # What is missing, or is for another command, is refused as an input.
        is_stream = named.suffix.lower() in (*CONTAINERS, ".zarr")
        is_refused = is_stream and not formats.by_suffix(args.inputs[0])
        asked = None if stream or is_refused else named
    elif asked and asked.suffix in CONTAINERS:
        asked = None
    if asked:
        kind = output_format(asked)
        check_depth(kind, args.depth)
        if args.quality and not kind.qualities:
            raise ValueError(f"{kind.name} has no quality to set. Leave out --quality.")


def _job_for(source: Path, args: argparse.Namespace) -> type[Job]:
    """Choose how to treat an input. ``File`` refuses what the command cannot stream."""
    jobs = {"film": FilmJob, "store": StoreJob, "": File}
    return jobs[stream_kind(source, args.command)]


def _check_map(values: Array) -> Floats:
    if values.ndim < 2:
        raise ValueError("it is no table. Give one number for each pixel.")
    return np.asarray(check_sigma(values, []))


def prepare_batch(
    args: argparse.Namespace, treatment: Treatment, aid: Path | None = None
) -> Callable[[], int]:
    """Check the arguments, and find the files. ``aid`` is a mask or a kernel."""
    if args.overwrite and args.skip_existing:
        raise ValueError(
            "--overwrite and --skip-existing exclude each other. Give one."
        )
    _check_format(args)
    depth_axis = 0 if args.stack in ("volume", "video") else None
    axes = Axes(bands=args.stack == "bands", depth_axis=depth_axis)
    # This refuses what cannot work, before any file is read.
    denoising(recipe_from(args, args.sigma, axes), getattr(args, "strength", 1))
    profile: NoiseModel | Floats | None = (
        NoiseModel.load(args.noise) if args.noise else None
    )
    if args.sigma_map:
        profile = read_numbers(
            args.sigma_map, args.max_pixels, "--sigma-map", _check_map
        )
    reporter = Reporter()
    targets = find_targets(args, reporter)
    if getattr(args, "scheduler", None) and not any(
        formats.is_store(t.source) for t in targets
    ):
        raise ValueError("--scheduler serves only OME-Zarr stores. Leave it out.")
    for path in filter(None, (aid, args.sigma_map)):
        targets = spare(path, targets, reporter)

    def run() -> int:
        files = [_job_for(t.source, args)(t, treatment, profile, args) for t in targets]
        if files:
            with reporter.listening():
                _run(files, reporter, overlap=args.threads != 1)
        return reporter.status

    return run
