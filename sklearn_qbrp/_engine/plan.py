"""What a method does to an image, as data: a list of passes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .._kernels import simd

# Makes a rule for groups of (patches, pixels a patch).
RuleMaker = Callable[[int, int], "simd.Rule"]


@dataclass(frozen=True)
class Depth:
    """How a search reaches through the planes of a volume; the default does not.

    The first three are counted in planes. In each plane but its own, a reference is
    looked for within ``follow_radius`` pixels of its best match in the plane before.
    """

    patch_size: int = 1
    radius: int = 0
    stride: int = 1
    follow_radius: int = 0


@dataclass(frozen=True)
class Search:
    """How the groups of a pass are found.

    A step of 2 or 3 matches a channel on its 2 x 2 or 3 x 3 sums, which costs less.

    A patch's detail is the variance of its pixels in the pilot over that of the noise,
    in the channel that has most. A reference that, with a margin, has less than
    ``least_detail`` gets no group. A patch halfway between references becomes one if it
    has ``extra_detail``. At 0, each of the two is switched off.

    Our presets' rules learn from all the patches of a group. With a ``chroma_thinning``
    of 2, they estimate and put back the chroma of only every second one.
    """

    patch_size: int
    n_neighbors: int
    radius: int
    stride: int
    chroma_weight: float = 1.0
    luma_step: int = 1
    chroma_step: int = 1
    depth: Depth = Depth()
    least_detail: float = 0.0
    extra_detail: float = 0.0
    chroma_thinning: int = 1


@dataclass(frozen=True)
class Feedback:
    """WNNM's iterative regularisation, from the estimate x and the noisy image y.

    The pass takes ``z = x + share * (y - x)``, in which the variance of the noise,
    relative to that of y, is ``factor**2 * abs(1 - mean((y - z)**2)) + floor**2``.
    """

    share: float
    factor: float = 1.0
    floor: float = 0.0


@dataclass(frozen=True)
class Pass:
    """One round of search, shrinkage and aggregation.

    Without feedback it denoises the noisy image, and matches on the last estimate
    if there is one. With feedback it denoises, and matches on, the blend.

    A pass with ``n_siblings`` starts from where that many before it started, on another
    grid, and all their results are averaged.
    """

    search: Search
    make_rule: RuleMaker
    kaiser_beta: float = 0.0
    feedback: Feedback | None = None
    luma_only: bool = False
    n_siblings: int = 0


@dataclass(frozen=True)
class HalfSize:
    """The plan whose result, at half the size, supplies the low frequencies.

    The pairs are for luma and chroma: how many half-size frequencies are taken, how far
    the full-size result moves towards it, and the power, over that of the noise, under
    which the rest of the full-size result fades out.
    """

    plan: Plan
    cutoffs: tuple[float, float]
    gains: tuple[float, float]
    floors: tuple[float, float]


@dataclass(frozen=True)
class Plan:
    """The passes of a method at one noise level."""

    passes: tuple[Pass, ...]
    half_size: HalfSize | None = None
