"""The one pipeline, which every function, estimator and command runs.

mask → scale → model the noise → transform → restore → give back lost signal → invert

The first three steps see the whole input. The driver then cuts it into regions, and
each takes the other four. A Dask array goes the same way, but ``blockwise`` and
``gather`` then only note what is to be done. If its noise is given, it is cut into
large parts first, and each takes all seven steps alone.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import zip_longest
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Batch, Floats, Mask
from .._data.containers import blockwise, gather, is_lazy, is_masked_array
from .._data.gaps import Lines, Marked, Survey, mark_gaps, sample_lines, survey
from .._data.layouts import Layout
from .._data.mosaics import mosaic
from .._data.pixels import for_kernels, kept_type
from .._data.rounding import to_type
from .._data.scaling import find_units, scale, unscale
from .._faults.leftovers import warn_of_leftovers
from .._faults.marking import NO_FAULTS, Faults
from .._noise.kinds import Kind
from .._noise.sigma import Subject, known_noise, model_noise, slabs, with_sigma
from .._noise.table import NoiseTable
from .._workers import Workers
from .driver import run_task
from .recipes import Recipe
from .task import AnyTask, Piece, Source


class Prepared(NamedTuple):
    """A batch that is ready for the tasks."""

    pixels: Batch  # masked wherever it has no data, and scaled
    holes: Mask | None  # those of the masked pixels that are to be filled
    units: Floats  # what each stack was divided by


class Outcome(NamedTuple):
    """A result in the input's form, and what was found on the way to it."""

    result: Any
    subjects: list[Subject]
    holes: list[Mask | None]
    noises: list[NoiseTable]  # of the scaled pixels
    batches: list[Batch]  # the result, while it was still masked and scaled


# From batches and the sigma of each, to their noise; see ``model_noise``.
Model = Callable[[Sequence[Subject], Kind, Workers], list[NoiseTable]]


def run(
    recipe: Recipe,
    layout: Layout,
    holes: Mask | None = None,
    model: Model | None = None,
) -> Outcome:
    """Follow a recipe. One that fills holes takes the masked pixels by default."""
    with recipe.workers(layout.batches) as workers:
        subjects, to_fill = prepare_input(recipe, layout, holes)
        noises = (model or measure)(subjects, recipe.kind, workers)
        if isinstance(recipe.sigma, str):
            noises = _checked_for_leftovers(recipe, subjects, noises)
        batches = [subject.pixels for subject in subjects]
        noises = examined(recipe, batches, noises)
        batches = run_tasks(recipe, batches, noises, workers, to_fill)

    keeps_mask = holes is not None or not recipe.fills_masks
    results = []
    for batch, subject, given in zip(batches, subjects, layout.batches, strict=True):
        result = blockwise(unscale, batch.dtype, batch, subject.units)
        if keeps_mask and is_masked_array(given):
            for task in recipe.tasks:
                given = task.resized(given)[...]
            results.append(blockwise(_masked_as, batch.dtype, result, given, holes))
        else:
            results.append(blockwise(np.ma.getdata, batch.dtype, result))
    return Outcome(layout.restore(results), subjects, to_fill, noises, batches)


def result_of(recipe: Recipe, layout: Layout) -> Any:
    """Return the result alone. A lazy one reads as little of its source as it can."""
    (batch,) = layout.batches
    if not (is_lazy(batch) and recipe.is_local):
        return run(recipe, layout).result
    from .lazy import run_by_parts

    (subject,) = with_sigma([batch], [np.ones(1)], [recipe.sigma], layout)
    known = known_noise(subject.sigma, batch.shape)
    return layout.restore([run_by_parts(recipe, _restore_part, batch, known)])


def _restore_part(recipe: Recipe, part: Source, workers: Workers) -> Batch:
    """Take all the steps for a part of a stack, whose noise is in the user's units."""
    pixels, _, units = prepare(part.pixels, recipe.kind)
    noises = measure([Subject(pixels, units, part.noise)], recipe.kind, workers)
    noises = examined(recipe, [pixels], noises)
    (result,) = run_tasks(recipe, [pixels], noises, workers, origin=part.origin)
    result = unscale(result, units)
    is_masked = np.ma.isMaskedArray(part.pixels)
    return _masked_as(result, part.pixels, None) if is_masked else np.ma.getdata(result)


def prepare_input(
    recipe: Recipe, layout: Layout, holes: Mask | None = None
) -> tuple[list[Subject], list[Mask | None]]:
    """Prepare each batch and pair it with its sigma. Also return each one's holes."""
    prepared = []
    for batch in layout.batches:
        to_fill = holes
        if recipe.fills_masks and holes is None:
            to_fill = blockwise(np.ma.getmaskarray, bool, batch)
        prepared.append(prepare(batch, recipe.kind, recipe.faults, to_fill))
    batches, all_holes, units = zip(*prepared, strict=True)
    sigmas = list(map(recipe.sigma_for, layout.originals))
    return with_sigma(batches, units, sigmas, layout), list(all_holes)


def prepare(
    batch: Batch, kind: Kind, faults: Faults = NO_FAULTS, holes: Mask | None = None
) -> Prepared:
    """Take the first two steps, and mark the faults that are to be mended as holes."""
    # 1. Mask. No later step looks for pixels without data again.
    lines = sample_lines(batch)
    seen = gather(survey, lines)
    whole, holes = faults.in_whole_images(batch, holes)
    marked = blockwise(mark_gaps, object, whole, seen, holes)

    # 2. Scale. A Dask array is judged by the same lines, to spare a reading of it.
    if is_lazy(batch):
        units = gather(_units_of, lines, seen)
    else:
        units = find_units(marked.pixels)
    step = partial(_scale_and_mark, kind=kind, faults=faults)
    marked = blockwise(step, object, marked, units)

    dtype = kept_type(batch.dtype) if any(faults) else batch.dtype
    pixels = blockwise(attrgetter("pixels"), dtype, marked, like=batch)
    if holes is not None or any(faults):
        holes = blockwise(attrgetter("holes"), bool, marked, like=batch)
    return Prepared(pixels, holes, units)


def measure(
    subjects: Sequence[Subject], kind: Kind, workers: Workers
) -> list[NoiseTable]:
    """Return the noise of each batch, by its sigma or from its pixels."""
    # 3. Model the noise.
    if is_lazy(subjects[0].pixels):
        from .lazy import delayed_noise

        return [delayed_noise(subject, kind) for subject in subjects]
    return model_noise(subjects, kind, workers)


def _examine(task: AnyTask, sample: Batch, noise: NoiseTable) -> NoiseTable:
    rows = np.arange(len(noise.sigma)).reshape(len(sample), -1)
    stacks = zip(sample, rows, strict=True)
    return NoiseTable.join(
        [task.examine(for_kernels(s[0]), noise.take(r)) for s, r in stacks]
    )


def examined(
    recipe: Recipe, batches: Sequence[Batch], noises: Sequence[NoiseTable]
) -> list[NoiseTable]:
    """Let each task add to the noise what it finds in the whole of each stack."""
    tables = []
    for batch, noise in zip(batches, noises, strict=True):
        for task in recipe.tasks:
            if task.n_panes:
                noise = gather(
                    partial(_examine, task), mosaic(batch, task.n_panes), noise
                )
        tables.append(noise)
    return tables


def run_tasks(
    recipe: Recipe,
    batches: Sequence[Batch],
    noises: Sequence[NoiseTable],
    workers: Workers,
    holes: Sequence[Mask | None] = (),
    origin: tuple[int, int, int] = (0, 0, 0),
) -> list[Batch]:
    """Run the recipe's tasks in turn, under the same model of the noise."""
    if is_lazy(batches[0]):
        from .lazy import run_lazily

        return [run_lazily(recipe, restore_region, batches[0], noises[0], holes[0])]
    for task in recipe.tasks:
        batches = list(map(task.resized, batches))
        sources = [
            Source(batch, noise, to_fill, origin)
            for batch, noise, to_fill in zip_longest(batches, noises, holes)
        ]
        batches = run_task(task, restore_region, sources, workers)
    return list(batches)


def restore_region(task: AnyTask, piece: Piece, workers: Workers) -> Batch | None:
    """Return a region's new pixels, masked where they are to stay; None if all are."""
    # 4. Transform.
    noise, kind = task.assumed(piece.noise)
    noisy = kind.forward(piece.images)
    problem = task.transform(piece._replace(images=noisy, noise=noise), workers)
    if problem is None:
        return None

    # 5. Restore.
    estimate = task.restore(problem)

    # 6. Give back lost signal.
    task.give_back(problem, estimate)

    # 7. Invert.
    result = task.invert(problem, estimate)
    del problem, estimate  # They are large.
    untouched = np.ma.getmask(result)
    noisy = np.ma.MaskedArray(np.ma.getdata(noisy), untouched)
    signal = kind.inverse(np.ma.getdata(result), noisy, noise, piece.origin)
    return np.ma.MaskedArray(_in_own_type(signal, piece), untouched)


def _checked_for_leftovers(
    recipe: Recipe, subjects: Sequence[Subject], noises: list[NoiseTable]
) -> list[NoiseTable]:
    """Warn of the damage that the recipe leaves. A Dask array does when computed."""
    batches = [subject.pixels for subject in subjects]
    with_blocks = not any(task.allows_for_jpeg for task in recipe.tasks)
    warn_of = partial(warn_of_leftovers, treated=recipe.faults, with_blocks=with_blocks)
    if not is_lazy(batches[0]):
        return warn_of(batches, noises)
    from .lazy import sampled_lines

    (index, _), *_ = slabs(batches[0].shape, "auto")
    slab = batches[0][index]

    def check(lines: Batch, noise: NoiseTable) -> NoiseTable:
        return warn_of([lines], [noise], shape=slab.shape)[0]

    return [gather(check, sampled_lines(slab), noises[0])]


def _units_of(lines: Lines, seen: Survey) -> Floats:
    return find_units(mark_gaps(lines.rows, seen).pixels)


def _scale_and_mark(
    marked: Marked, units: Floats, kind: Kind, faults: Faults
) -> Marked:
    pixels = scale(kind.checked(marked.pixels), units)
    return faults.mark(marked._replace(pixels=pixels), kind)


def _in_own_type(signal: Batch, piece: Piece) -> Batch:
    """Return restored images as a batch of the piece's type."""
    first = piece.source.origin[0] + piece.region.box.planes.read.start
    black = np.where(piece.noise.gain > 0, piece.noise.shot[..., 0], -np.inf)
    black = black.reshape(*piece.shape[:3], 1, 1, -1)[:, :1, ..., : piece.shape[5]]
    return to_type(
        signal.reshape(piece.shape),
        piece.images.reshape(piece.shape),
        piece.images.dtype,
        n_planes=piece.source.n_planes,
        origin=(first, *piece.origin),
        black=black,
    )


def _masked_as(result: Batch, given: Batch, holes: Mask | None) -> Batch:
    """Give a result the mask that its input came with, less the holes."""
    mask = np.ma.getmaskarray(given)
    mask = mask.copy() if holes is None else mask & ~holes
    same_type = given.dtype == result.dtype
    fill_value = getattr(given, "fill_value", None) if same_type else None
    return np.ma.MaskedArray(np.ma.getdata(result), mask, fill_value=fill_value)
