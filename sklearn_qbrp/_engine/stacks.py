"""Denoising stacks of images: grouping the small ones and cutting up the large."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._layouts import for_kernels, kept_type, split_alpha
from .._noise import counts, gaps
from .._noise.finishing import finish
from .._noise.model import Floats, root_mean_square
from .._noise.rings import SMALLEST
from .._noise.spectra import working_spectrum
from .._noise.stack import NoiseStack
from .._noise.whitening import Strength, Whitening
from .._workers import Workers
from .passes import run_plan
from .plan import Method, Plan

Stack = NDArray[Any]  # (n, H, W, C)

# Small images go through the passes this many pixels at a time, so that Python's
# share of the time stays small.
STACK_PIXELS = 1 << 16
# A larger image is denoised a region at a time, which bounds the memory.
REGION_SIDE = 2048
# Regions overlap by this, past which a pixel's influence is too faint to see. They
# start on multiples of ALIGNMENT, so that their half-size grids agree.
HALO = 48
ALIGNMENT = 16
# With enough images up to this size, a thread takes whole images and not tiles.
_WHOLE_IMAGE_PIXELS = 1 << 20
# The median extent of the tuning photographs, on the scale of 0 to 255.
_TYPICAL_EXTENT = 237
_LEVELS_AN_OCTAVE = 4
# Coarse noise wants larger patches and more halvings than white noise of its peak
# power, whose level would go with the square root.
_PEAK_POWER = 0.8


class Job(NamedTuple):
    """Some images of a stack that share a plan."""

    images: Stack
    out: Stack
    members: slice | NDArray[np.intp]
    noise: NoiseStack
    plan: Plan


def noise_levels(noise: NoiseStack, strength: float) -> Floats:
    """Return sigma as on a scale of 0 to 255, in steps so that images share plans."""
    gain, zero = noise.gain, noise.shot[..., 0]
    ends = np.stack([noise.scene, noise.extent])[..., None]
    low, high = (counts.stabilise(ends[:, :, side], zero, gain) for side in (0, 1))
    half_extent = (high / 2 - low / 2).max(axis=0)
    peak = working_spectrum(noise.spectrum)[:, :1].max(axis=2)
    with np.errstate(over="ignore"):
        sigma = strength * np.where(gain > 0, 1, noise.sigma) * peak**_PEAK_POWER
        ratios = sigma / np.maximum(half_extent, SMALLEST)
    ratio = np.minimum(root_mean_square(np.minimum(ratios, 2)), 1)
    octaves = np.log2(np.maximum(ratio * _TYPICAL_EXTENT / 2, 1) / 50)
    return 50 * 2 ** (np.round(octaves * _LEVELS_AN_OCTAVE) / _LEVELS_AN_OCTAVE)


def denoise_stacks(
    stacks: Sequence[Stack],
    noises: Sequence[NoiseStack],
    method: Method,
    strength: Strength,
    workers: Workers,
    origin: tuple[int, int] = (0, 0),
) -> list[Stack]:
    """Denoise stacks of images, and copy their alpha and their masks.

    ``origin`` is where the images lie in a larger one that is done in chunks.
    """
    results = [stack.astype(kept_type(stack.dtype), "K") for stack in stacks]
    jobs: list[Job] = []
    for stack, noise, result in zip(stacks, noises, results, strict=True):
        images, out = split_alpha(stack)[0], split_alpha(np.ma.getdata(result))[0]
        jobs += _jobs(images, noise, out, method, strength, workers)
    run = partial(_run_job, method, strength, workers, origin)
    small: list[Job] = []
    for job in jobs:
        if len(jobs) >= 2 * workers.n_threads and _area(job.out) <= _WHOLE_IMAGE_PIXELS:
            small.append(job)
        else:
            run(job)
    workers.map(run, small)
    return results


def _area(images: Stack) -> int:
    return int(images.shape[1] * images.shape[2])


def _jobs(
    images: Stack,
    noise: NoiseStack,
    out: Stack,
    method: Method,
    strength: Strength,
    workers: Workers,
) -> Iterator[Job]:
    if method.published:
        noise = NoiseStack.white(noise.sigma, noise.scene)
    most = max(strength.of(images.shape[3]))
    if not math.isfinite(most * float(noise.sigma.max())):
        raise ValueError("sigma times strength overflows. Lower the strength.")
    levels = noise_levels(noise, most)
    levels[most * noise.sigma.max(axis=1) == 0] = 0
    size = max(STACK_PIXELS // _area(images), 1)
    for level in np.unique(levels):
        members = np.flatnonzero(levels == level)
        if level == 0:
            workers.advance(len(members) * _area(images))
            continue
        plan = method.make_plan(level)
        for start in range(0, len(members), size):
            chosen = members[start : start + size]
            # A slice, unlike a list of indices, does not copy a large image.
            index = slice(chosen[0], chosen[0] + 1) if len(chosen) == 1 else chosen
            yield Job(images, out, index, noise.take(index), plan)


class Span(NamedTuple):
    """A region along one axis."""

    written: slice
    read: slice  # that, with its halo
    inner: slice  # where the first lies within the second


def _spans(length: int) -> Iterator[Span]:
    count = -(-length // REGION_SIDE)
    cuts = [i * length // count // ALIGNMENT * ALIGNMENT for i in range(count)]
    for start, stop in pairwise([*cuts, length]):
        first = max(start - HALO, 0)
        yield Span(
            slice(start, stop),
            slice(first, stop + HALO),
            slice(start - first, stop - first),
        )


def _channel_groups(
    method: Method, noise: NoiseStack
) -> list[tuple[slice, NoiseStack]]:
    """List the channels that are denoised together, with their noise."""
    if not method.separate_channels:
        return [(slice(None), noise)]
    groups = [slice(c, c + 1) for c in range(noise.sigma.shape[1])]
    return [
        (group, NoiseStack.white(noise.sigma[:, group], noise.scene))
        for group in groups
    ]


def _run_job(
    method: Method,
    strength: Strength,
    workers: Workers,
    origin: tuple[int, int],
    job: Job,
) -> None:
    images = job.images[job.members]
    groups = _channel_groups(method, job.noise)
    rows, columns = map(_spans, images.shape[1:3])
    for down, across, (channels, noise) in product(rows, columns, groups):
        given = for_kernels(images[:, down.read, across.read, channels])
        region, hidden = gaps.cover(given, noise, strays=not method.published)
        # Whatever sigma says, a constant channel has no noise.
        noise = noise._replace(sigma=noise.sigma * ~gaps.constant_channels(region))
        corner = (origin[0] + down.read.start, origin[1] + across.read.start)
        work = len(region) * _area(region[:, down.inner, across.inner]) / len(groups)

        whitening = Whitening(region, noise, strength, workers)
        planes, variance = whitening.encode()
        change = run_plan(job.plan, planes, variance, corner, workers, work)
        change -= planes
        del planes
        result = finish(whitening, change, corner, method.published)
        if hidden is not None:
            np.copyto(result, np.ma.getdata(given), where=hidden)
        kept = result[:, down.inner, across.inner]
        job.out[job.members, down.written, across.written, channels] = kept
        del change  # before the next region's are made
