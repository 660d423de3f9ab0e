"""Validating the parameters that the estimators and ``denoise`` share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._noise.whitening import Strength
from .._validation import as_generator, check_integer, check_number
from .._workers import Workers
from .plan import Method
from .presets import Overrides, make_method

# Far past any use, and a slip of the finger must not run for days.
_ANY = 10_000
# With larger patches or groups, a single group would take seconds.
_LARGEST = {
    "rank": _ANY,
    "patch_size": 32,
    "n_neighbors": 512,
    "search_radius": _ANY,
    "stride": 32,
    "n_rounds": _ANY,
    "n_iter": _ANY,
}


class Options(NamedTuple):
    """How to denoise, apart from the noise level."""

    method: Method
    strength: Strength
    n_threads: int | None
    verbose: bool

    def workers(self, stacks: list[NDArray[Any]], n_runs: int = 1) -> Workers:
        """Start threads, with a progress bar for so many runs over the stacks."""
        n_pixels = n_runs * sum(stack[..., 0].size for stack in stacks)
        return Workers(self.n_threads, n_pixels, self.verbose and n_runs > 0)


def draw_seed(random_state: Any) -> int:
    """Return the seed of the sketches."""
    return int.from_bytes(as_generator(random_state).bytes(4), "little")


def _check_strength(strength: Any) -> Strength:
    if not isinstance(strength, list | tuple) and np.ndim(strength) == 0:
        return Strength(*[check_number(strength, "strength")] * 2)
    if len(strength) != 2:
        raise ValueError(
            f"strength must be a number, or a pair (luma, chroma), got {strength!r}."
        )
    return Strength(*(check_number(value, "Each strength") for value in strength))


def check_options(name: str, params: Mapping[str, Any], seed: int) -> Options:
    """Validate the parameters of the preset or baseline called ``name``."""
    sizes = {
        key: check_integer(params[key], key, 1, largest)
        for key, largest in _LARGEST.items()
        if params.get(key) is not None
    }
    given = Overrides(**sizes, seed=seed)
    if given.stride and given.patch_size and given.stride > given.patch_size:
        raise ValueError(
            f"stride={given.stride} would leave gaps between patches of "
            f"patch_size={given.patch_size}. Use a stride of at most the patch size."
        )
    room = (2 * (given.search_radius or _ANY) + 1) ** 2
    if (given.n_neighbors or 0) > room:
        raise ValueError(
            f"n_neighbors={given.n_neighbors} is more than the {room} patches within "
            f"search_radius={given.search_radius}. Lower the one or raise the other."
        )
    n_threads = params["n_threads"]
    if n_threads is not None:
        n_threads = check_integer(n_threads, "n_threads (None for all cores)", 1, 4096)
    verbose = params["verbose"]
    if not isinstance(verbose, bool | np.bool_):
        check_integer(verbose, "verbose, unless True or False,", 0)
    strength = _check_strength(params["strength"])
    return Options(make_method(name, given), strength, n_threads, bool(verbose))
