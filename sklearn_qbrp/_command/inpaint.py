"""``qbrp inpaint``."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy

from .._arrays import Array, Mask
from .._data.layouts import stack_layout
from .._data.masks import mask_missing
from .._files.codecs.nifti import affine_of
from .._files.codecs.tiff_reading import is_saved_boolean
from .._files.frame import Frame, count_colours
from .._tasks.pipeline import run
from .._tasks.recipes import inpainting
from .._warnings import warn
from .aids import read_planes
from .batch import prepare_batch
from .frames import Request, Treatment
from .groups import Group, alphas_of, full_size_groups

# A mask may be inverted if it marks over nine pixels in ten, or if it marks most pixels
# and a quarter of them lie more than three pixels from any that is kept.
_NEARLY_ALL, _MOST_FAR, _WINDOW = 0.9, 0.25, 7


def _marks(frame: Frame) -> Mask:
    """Mark what is painted on, or erased to, transparency; or else what is bright."""
    pixels, alphas = np.nan_to_num(frame.pixels), alphas_of(frame)
    values = np.abs(pixels[..., : count_colours(frame)]).max(axis=2)
    if alphas and np.ptp(alpha := pixels[..., alphas[0]]):
        opaque = alpha == alpha.max()
        if opaque.mean() > 0.5 and np.ptp(values[opaque]):
            warn("The mask is a picture with parts erased, so those parts are filled.")
            return ~opaque
        return alpha > 0
    # Lossy compression leaves faint specks around the strokes.
    return values > values.max() / 4 * frame.metadata.lossy


def _mask_from(frames: Sequence[Frame], args: argparse.Namespace) -> Mask:
    """Return a mask (frames, H, W), and warn if it seems the wrong way round."""
    mask = np.array([*map(_marks, frames)])
    mask ^= is_saved_boolean(frames[0]) != args.invert_mask
    if mask.all():
        raise ValueError(
            f"{args.mask} hides every pixel. Paint what is missing white, on black."
        )
    share = mask.mean()
    if share > _NEARLY_ALL or (
        share > 0.5 and scipy.ndimage.minimum_filter(mask, _WINDOW).mean() > _MOST_FAR
    ):
        cure = "leave out" if args.invert_mask else "give"
        warn(
            f"{args.mask} marks {share:.0%} of the pixels as missing. If it is "
            f"inverted, {cure} --invert-mask."
        )
    return mask


def _holes(mask: Mask, image: Array, request: Request) -> Mask:
    """Spread a mask (frames, H, W) over a group's samples."""
    if mask.shape[1:] != image.shape[-3:-1]:
        raise ValueError(
            "it is {1} x {0} pixels, but the mask is {3} x {2}. Give a mask of the "
            "same size, with any planes on its first axis.".format(
                *image.shape[-3:-1], *mask.shape[1:]
            )
        )
    if len(mask) > 1 and mask.shape != image.shape[:-1]:
        raise ValueError(
            f"the mask has {len(mask)} planes, but this was taken as a stack of "
            f"{len(request.group.frames)}. Give a mask of one plane, or see --stack."
        )
    return np.broadcast_to((mask if len(mask) > 1 else mask[0])[..., None], image.shape)


def _inpaint(mask: Mask | None, image: Array, request: Request) -> tuple[Array, str]:
    holes = np.ma.getmaskarray(image) if mask is None else _holes(mask, image, request)
    if not holes.any():
        lacks = (
            "It has no NaN or no-data value" if mask is None else "The mask is blank"
        )
        warn(f"{lacks}, so nothing is filled. Give a --mask that is white on black.")
    recipe = inpainting(request.recipe())
    layout = stack_layout(mask_missing(image, "image", holes), recipe.axes)
    (given,) = stack_layout(holes, recipe.axes).batches
    outcome = run(recipe, layout, given)
    report = request.describe_faults(outcome, given)
    report += f"filled {np.count_nonzero(holes.any(axis=-1)):,} pixel(s)"
    if request.args.sigma != [0] or request.profile is not None:
        report += f", {request.describe_noise(outcome)}"
    return outcome.result, report


def _groups(
    stack: str | None, affine: Array | None, frames: Sequence[Frame]
) -> list[Group]:
    """Group a file's samples, and warn if the mask lies elsewhere in space."""
    own = None if affine is None else affine_of(frames)
    if (
        own is not None
        and affine is not None
        and not np.allclose(own, affine, atol=1e-3)
    ):
        warn(
            "The mask has another affine, but is laid on it voxel for voxel. If it is "
            "turned or shifted, resample it to this volume first."
        )
    return full_size_groups(frames, stack)


def prepare(args: argparse.Namespace) -> Callable[[], int]:
    """Check the arguments, read the mask, and find the files."""
    mask, affine = None, None
    if args.mask:
        frames = read_planes(args.mask, args.max_pixels)
        mask, affine = _mask_from(frames, args), affine_of(frames)
        args.stack = args.stack or ("volume" if len(mask) > 1 else None)
    elif args.invert_mask:
        raise ValueError("--invert-mask needs --mask.")
    groups = partial(_groups, args.stack, affine)
    treatment = Treatment(groups, partial(_inpaint, mask), changes_alpha=True)
    return prepare_batch(args, treatment, args.mask)
