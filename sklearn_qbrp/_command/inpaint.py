"""``qbrp inpaint``."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np

from .._arrays import Array, Mask
from .._data.masks import mask_missing
from .._files.frame import Frame, count_colours
from .._restoring.functions import inpaint
from .aids import read_planes
from .batch import prepare_batch
from .frames import Request, Treatment
from .groups import alphas_of, full_size_groups


def _marks(frame: Frame) -> Mask:
    """Mark what is painted on a transparent picture, or else what is bright."""
    pixels, alphas = np.nan_to_num(frame.pixels), alphas_of(frame)
    if alphas and np.ptp(pixels[..., alphas[0]]):
        return pixels[..., alphas[0]] > 0
    values = pixels[..., : count_colours(frame)].max(axis=2)
    # Lossy compression leaves faint specks around the strokes.
    return values > values.max() / 4 * frame.metadata.lossy


def _holes(mask: Mask, image: Array, request: Request) -> Mask:
    """Spread a mask (frames, H, W) over a group's samples."""
    if mask.shape[1:] != image.shape[-3:-1]:
        raise ValueError(
            "it is {1} x {0} pixels, but the mask is {3} x {2}. Give a mask of the "
            "same size.".format(*image.shape[-3:-1], *mask.shape[1:])
        )
    if len(mask) > 1 and mask.shape != image.shape[:-1]:
        raise ValueError(
            f"the mask has {len(mask)} planes, but this was taken as a stack of "
            f"{len(request.group.frames)}. Give a mask of one plane, or see --stack."
        )
    return np.broadcast_to((mask if len(mask) > 1 else mask[0])[..., None], image.shape)


def _inpaint(mask: Mask | None, image: Array, request: Request) -> tuple[Array, str]:
    holes = np.ma.getmaskarray(image) if mask is None else _holes(mask, image, request)
    noise, words = request.noise(mask_missing(image, "image", holes))
    report = f"filled {np.count_nonzero(holes.any(axis=-1)):,} pixel(s)"
    if request.args.sigma != [0] or request.profile is not None:
        report += f", {words}"
    return inpaint(image, holes, sigma=noise, **request.settings), report


def prepare(args: argparse.Namespace) -> Callable[[], int]:
    """Check the arguments, read the mask, and find the files."""
    mask, stack = None, args.stack
    if args.mask:
        mask = np.array([*map(_marks, read_planes(args.mask, args.max_pixels))])
        stack = stack or ("volume" if len(mask) > 1 else None)
    if mask is not None and mask.all():
        raise ValueError(
            f"{args.mask} hides every pixel. Paint what is missing white, on black."
        )
    groups = partial(full_size_groups, stack=stack)
    treatment = Treatment(groups, partial(_inpaint, mask), changes_alpha=True)
    return prepare_batch(args, treatment, args.mask)
