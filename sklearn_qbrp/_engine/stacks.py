"""Denoising stacks of images: grouping the small ones and cutting up the large."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._layouts import kept_type, split_alpha
from .._noise.spectra import is_from_a_camera
from .._noise.stack import NoiseStack
from .._noise.whitening import Strength, Whitening
from .._workers import Workers
from .levels import noise_levels
from .passes import run_plan
from .plan import Method, Plan
from .regions import Region, Stack, spans

# Small images go through the passes this many pixels at a time, so that Python's
# share of the time stays small.
STACK_PIXELS = 1 << 16
# A larger image is denoised a region at a time, which bounds the memory.
REGION_SIDE = 2048
# Regions overlap by this, past which a pixel's influence is too faint to see.
HALO = 48
# With enough images up to this size, a thread takes whole images and not tiles.
_WHOLE_IMAGE_PIXELS = 1 << 20


class Job(NamedTuple):
    """Some images of a stack that share a plan."""

    images: Stack
    out: Stack
    members: slice | NDArray[np.intp]
    noise: NoiseStack
    plan: Plan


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
    levels = noise_levels(noise, max(strength.of(images.shape[3])))
    size = max(STACK_PIXELS // _area(images), 1)
    cameras = is_from_a_camera(noise.spectrum)
    for level, camera in sorted(set(zip(levels, cameras, strict=True))):
        members = np.flatnonzero((levels == level) & (cameras == camera))
        if level == 0:
            workers.advance(len(members) * _area(images))
            continue
        plan = method.make_plan(level, "camera" if camera else "")
        for start in range(0, len(members), size):
            chosen = members[start : start + size]
            # A slice, unlike a list of indices, does not copy a large image.
            index = slice(chosen[0], chosen[0] + 1) if len(chosen) == 1 else chosen
            yield Job(images, out, index, noise.take(index), plan)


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
    rows, columns = (spans(side, REGION_SIDE, HALO) for side in images.shape[1:3])
    for down, across, (channels, noise) in product(rows, columns, groups):
        region = Region(
            images[:, down.read, across.read, channels], noise, method.published
        )
        corner = (origin[0] + down.read.start, origin[1] + across.read.start)
        work = (
            len(images) * _area(images[:, down.written, across.written]) / len(groups)
        )

        whitening = Whitening(region.pixels, region.noise, strength, workers)
        planes, variance = whitening.encode()
        pooled = whitening.pooled_variance(planes, variance)
        change = run_plan(
            job.plan, planes, variance, corner, workers, work, pooled=pooled
        )
        change -= planes
        del planes
        kept = region.result(whitening, change, corner)[:, down.inner, across.inner]
        job.out[job.members, down.written, across.written, channels] = kept
        del change  # before the next region's are made
