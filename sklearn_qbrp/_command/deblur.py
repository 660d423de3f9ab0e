"""``qbrp deblur``."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from functools import partial

import numpy as np

from .._arrays import Array, Floats
from .._data.axes import MAX_CHANNELS, Places
from .._data.layouts import stack_layout
from .._data.pixels import count_colours, split_alpha
from .._files.frame import Frame
from .._files.geometry import voxel_size
from .._tasks.blur.psf import check_psf, resampled
from .._tasks.deblurring import Deblur
from .._tasks.pipeline import run
from .._tasks.recipes import deblurring
from .aids import read_numbers
from .batch import prepare_batch
from .frames import Request, Treatment
from .groups import find_groups, full_size_groups

# Here a kernel is (d, h, w, C), as a file's stacks are.
_PLACES = Places(depth=-4, channel=-1)
# Voxels that differ by under this share are alike, and by over this factor a mistake.
_SAME_SIZE, _MOST_RATIO = 0.02, 10


def _from_frames(frames: list[Frame]) -> Array:
    """Take a file's frames for the planes of one kernel, or for its channels."""
    group, *others = find_groups(frames, "volume")
    if others:
        raise ValueError("it holds several stacks. Give one picture or stack.")
    kernel = np.ma.filled(group.gather(frames), 0)
    kernel = kernel if group.bands else split_alpha(kernel)[0]
    # A trace that is drawn in red, say, is still one kernel.
    if not kernel.reshape(-1, kernel.shape[-1]).any(axis=0).all():
        kernel = kernel.mean(axis=-1, keepdims=True)
    return kernel if len(group.frames) > 1 else kernel[None]


def _checked(kernel: Array) -> Floats:
    """Check and mend a kernel, once for all the files."""
    if kernel.ndim == 3:
        has_channels = kernel.shape[2] <= min(MAX_CHANNELS, min(kernel.shape[:2]) - 1)
        kernel = kernel[None] if has_channels else kernel[..., None]
    if kernel.ndim == 4 and (kernel == kernel[..., :1]).all():
        kernel = kernel[..., :1]
    places = _PLACES if kernel.ndim == 4 else Places(None, None)
    return np.moveaxis(check_psf(kernel, places, kernel.shape[-1]), 1, 3)


def _for_image(psf: Floats, image: Array, request: Request) -> Floats:
    """Give a kernel, or a Gaussian's widths, the axes of a group of samples."""
    is_volume = image.ndim == 4
    if _is_deep(psf) and not is_volume:
        raise ValueError(
            "it was taken as a single plane, but the PSF is a volume. Give a 2-D PSF, "
            "or for a stack --stack volume."
        )
    if psf.ndim == 1:
        return np.append(0, psf)[-2 - is_volume :]
    n_channels = image.shape[-1]
    if psf.shape[3] > 1 and not request.group.bands and count_colours(n_channels) == 1:
        psf = psf.mean(axis=3, keepdims=True)
    return psf if is_volume else psf[0]


def _is_deep(psf: Floats) -> bool:
    return bool(len(psf) == 3 and psf[0]) if psf.ndim == 1 else len(psf) > 1


def _for_voxels(psf: Floats, voxel: Floats, request: Request) -> tuple[Floats, str]:
    """Resample a kernel whose file states another voxel size than the image's."""
    ratios = np.nan_to_num(request.voxel / voxel, nan=1)
    ratios[(np.abs(ratios - 1) < _SAME_SIZE) | (np.array(psf.shape[:3]) == 1)] = 1
    if np.all(ratios == 1):
        return psf, ""
    sizes = [
        " x ".join(f"{n:.3g}" for n in v[::-1] if n == n)
        for v in (voxel, request.voxel)
    ]
    if not np.all((ratios >= 1 / _MOST_RATIO) & (ratios <= _MOST_RATIO)):
        raise ValueError(
            f"its voxel size is {sizes[1]} um, and the PSF's is {sizes[0]}. Correct "
            "the one that is wrong, or give the PSF as a .npy array."
        )
    kernel = np.moveaxis(resampled(np.moveaxis(psf, 3, 1), ratios), 1, 3)
    return kernel, f", resampled from a voxel size of {sizes[0]} um to {sizes[1]}"


def _deblur(
    psf: Floats | None, voxel: Floats, image: Array, request: Request
) -> tuple[Array, str]:
    given: Floats | str = "auto"
    about = ""
    if psf is not None:
        psf, change = _for_voxels(psf, voxel, request) if psf.ndim > 1 else (psf, "")
        given = _for_image(psf, image, request)
        if given.ndim > 1:
            about = f", a PSF of {' x '.join(map(str, given.shape[-2::-1]))}{change}"
    args, layout = request.args, stack_layout(image, request.group.axes)
    recipe = deblurring(
        request.recipe(), layout, given, gamma=args.gamma, strength=args.strength
    )
    outcome = run(recipe, layout)
    if (blur := outcome.noises[0].found[0].get(Deblur.label)) is not None:
        about = f", found {blur}"
    words = request.describe_faults(outcome) + request.describe_noise(outcome)
    return outcome.result, words + about


def _read_kernel(args: argparse.Namespace) -> tuple[Floats, Floats]:
    """Return the kernel in the file that ``--psf`` names, and its voxel size."""
    if re.fullmatch(r"[\d.,]+", str(args.psf)) and not args.psf.exists():
        raise ValueError(f"--psf takes a file. For a width, use --gaussian {args.psf}.")
    voxel = np.full(3, np.nan)

    def from_frames(frames: list[Frame]) -> Array:
        voxel[:] = voxel_size(frames)
        return _from_frames(frames)

    return read_numbers(
        args.psf, args.max_pixels, "--psf", _checked, from_frames
    ), voxel


def prepare(args: argparse.Namespace) -> Callable[[], int]:
    """Check the arguments, read the kernel, and find the files."""
    voxel = np.full(3, np.nan)
    if str(args.psf) == "auto":
        groups = partial(full_size_groups, stack=args.stack)
        return prepare_batch(args, Treatment(groups, partial(_deblur, None, voxel)))
    if args.psf:
        psf, voxel = _read_kernel(args)
    else:
        psf = np.array(args.gaussian)
        check_psf(psf, Places(-3 if len(psf) == 3 else None, None), 1)
    # A flat kernel for all channels has no use for the file's own axes.
    by_channel = psf.ndim > 1 and psf.shape[3] > 1
    args.stack = args.stack or ("volume" if _is_deep(psf) else None)
    stack = args.stack or (None if by_channel else "planes")
    groups = partial(full_size_groups, stack=stack)
    return prepare_batch(
        args, Treatment(groups, partial(_deblur, psf, voxel)), args.psf
    )
