"""From a method's name, its tuned constants and the user's parameters, to a plan."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache, lru_cache
from typing import Any, NamedTuple, get_args

import numpy as np

from .._constants import default_settings
from .._kernels import simd
from .._typing import Preset
from .._validation import check_integer
from .plan import Depth, Feedback, HalfSize, Pass, Plan, RuleMaker, Search

PRESETS = get_args(Preset)

# Each baseline's rule, and the rows of its table that the rule takes.
BASELINES = {
    "wnnm": ("WeightedThreshold", ("constant",)),
    "qnnm": ("SoftThreshold", ("constant",)),
    "qwnnm": ("WeightedThreshold", ("constant",)),
    "lrqa-wsnn": ("SchattenThreshold", ("constant", "power")),
}

# Groups take their sketches from this many different places in one random matrix.
_N_SKETCHES = 256
# Groups grow to hold a given rank up to this size; past it, the rank is reduced.
_MOST_PATCHES_FOR_A_RANK = 64
# A patch of a volume gets fewer planes if it would have more pixels than this.
_MOST_PIXELS = 32 * 32
# What further passes add to their patch size, in turn.
_GROWTHS = (0, -1, 1)
# Far past any use, and a slip of the finger must not run for days.
_ANY = 10_000

Settings = Mapping[str, float]


def _up_to(largest: int) -> Any:
    return field(default=None, metadata={"largest": largest})


@dataclass(frozen=True)
class Overrides:
    """The sizes that the user gave, with their limits. Every pass obeys them."""

    rank: int | None = _up_to(_ANY)
    # With larger patches or groups, a single group would take seconds.
    patch_size: int | None = _up_to(32)
    n_neighbors: int | None = _up_to(512)
    search_radius: int | None = _up_to(_ANY)
    stride: int | None = _up_to(32)
    n_rounds: int | None = _up_to(_ANY)
    n_iter: int | None = _up_to(_ANY)
    seed: int = 0  # of the sketches

    def __post_init__(self) -> None:
        for size in fields(self):
            if size.metadata and (value := getattr(self, size.name)) is not None:
                value = check_integer(value, size.name, 1, size.metadata["largest"])
                object.__setattr__(self, size.name, value)
        if self.stride and self.patch_size and self.stride > self.patch_size:
            raise ValueError(
                f"stride={self.stride} would leave gaps between patches of "
                f"patch_size={self.patch_size}. Use a stride of at most the patch size."
            )
        room = (2 * (self.search_radius or _ANY) + 1) ** 2
        if (self.n_neighbors or 0) > room:
            raise ValueError(
                f"n_neighbors={self.n_neighbors} is more than the {room} patches "
                f"within search_radius={self.search_radius}. Lower the one or raise "
                "the other."
            )

    def apply(self, search: Search) -> Search:
        """Override a search, and bend its other settings to make room."""
        for_rank = min((self.rank or 0) + 1, _MOST_PATCHES_FOR_A_RANK)
        n_neighbors = self.n_neighbors or max(search.n_neighbors, for_rank)
        radius = max(search.radius, int(np.sqrt(n_neighbors) + 1) // 2)
        side = self.patch_size or max(search.patch_size, self.stride or 0)
        depth = min(search.depth.patch_size, _MOST_PIXELS // side**2)
        return replace(
            search,
            patch_size=side,
            depth=replace(search.depth, patch_size=depth),
            n_neighbors=n_neighbors,
            radius=radius if self.search_radius is None else self.search_radius,
            stride=self.stride or search.stride,
            extra_detail=0 if self.stride else search.extra_detail,
        )


def _search(settings: Settings, prefix: str = "", growth: float = 0) -> Search:
    return Search(
        patch_size=round(settings[prefix + "patch_size"] + growth),
        n_neighbors=round(settings[prefix + "n_neighbors"]),
        radius=round(settings[prefix + "radius"]),
        stride=round(settings[prefix + "stride"]),
    )


def _preset_search(settings: Settings, prefix: str, growth: float = 0) -> Search:
    rows = ("depth_patch_size", "depth_radius", "depth_stride", "follow_radius")
    depth = [round(settings[prefix + row]) for row in rows if prefix + row in settings]
    luma_step = round(settings[prefix + "luma_step"])
    return replace(
        _search(settings, prefix, growth),
        chroma_weight=settings[prefix + "chroma_weight"],
        luma_step=luma_step,
        chroma_step=max(luma_step, 2),
        depth=Depth(*depth),
        least_detail=settings.get(prefix + "least_detail", 0),
        extra_detail=settings.get(prefix + "extra_detail", 0),
        chroma_thinning=round(settings.get(prefix + "chroma_thinning", 1)),
    )


def _mixing_brp(settings: Settings, given: Overrides) -> RuleMaker:
    rank = given.rank or round(settings["rank"])
    thresholds = tuple(
        settings[name + "_threshold"] for name in ("luma", "chroma", "mean")
    )

    @cache
    def sketch(n_patches: int) -> np.ndarray:
        # The centred group has one direction fewer than it has patches.
        shape = (min(rank, max(n_patches - 1, 1)), n_patches)
        return np.random.RandomState(given.seed).randn(*shape).astype(np.float32)

    return lambda n_patches, _: simd.MixingBRP(
        sketch(n_patches),
        given.n_iter or round(settings["n_iter"]),
        settings["edge"],
        thresholds,
    )


def _ridge(luma: float, chroma: float, mean: float) -> RuleMaker:
    return lambda *_: simd.Ridge((luma, chroma), mean)


def _preset_passes(settings: Settings, given: Overrides) -> tuple[Pass, ...]:
    """Return BRP, a ridge pass, and any further ridge passes on the luma."""
    n_rounds = given.n_rounds or round(settings["n_rounds"])
    passes = [
        Pass(
            given.apply(_preset_search(settings, "brp_")),
            _mixing_brp(settings, given),
            settings["brp_beta"],
        ),
        Pass(
            given.apply(_preset_search(settings, "ridge_")),
            _ridge(*(settings[name + "_ridge"] for name in ("luma", "chroma", "mean"))),
            settings["ridge_beta"],
        ),
    ]
    # One after another, further passes would smooth more and more. Side by side, they
    # only average out each other's errors.
    share = settings["late_share"]
    for index in range(n_rounds - 2):
        growth = _GROWTHS[index % len(_GROWTHS)]
        passes.append(
            Pass(
                given.apply(_preset_search(settings, "late_", growth)),
                _ridge(settings["late_ridge"], 0, settings["late_mean_ridge"]),
                settings["ridge_beta"],
                Feedback(
                    share, settings["late_factor"], share * settings["late_floor"]
                ),
                luma_only=True,
                n_siblings=index,
            )
        )
    return tuple(passes[:n_rounds])


def _at_half_size(step: Pass, settings: Settings, given: Overrides) -> Pass:
    """Adapt a pass to the smaller images, which matter most where the image is flat."""
    n_neighbors = round(step.search.n_neighbors * settings["half_neighbors_factor"])
    stride = step.search.stride + round(settings["half_extra_stride"])
    search = replace(
        step.search,
        n_neighbors=given.n_neighbors or n_neighbors,
        stride=given.stride or stride,
        least_detail=0,
        extra_detail=0,
    )
    return replace(step, search=search)


def preset_plan(settings: Settings, given: Overrides) -> Plan:
    """Plan ``"fast"``, ``"balanced"`` or ``"best"``."""
    passes = _preset_passes(settings, given)
    half_passes = tuple(
        _at_half_size(step, settings, given)
        for step in passes[: round(settings["half_rounds"])]
    )
    half_size = None
    for _ in range(round(settings["n_halvings"])):
        half_size = HalfSize(
            Plan(half_passes, half_size),
            (settings["luma_cutoff"], settings["chroma_cutoff"]),
            (settings["luma_gain"], settings["chroma_gain"]),
            (settings["luma_floor"], settings["chroma_floor"]),
        )
    return Plan(passes, half_size)


def _published_plan(
    settings: Settings, given: Overrides, rules: list[RuleMaker]
) -> Plan:
    search = given.apply(_search(settings))
    # The paper's own rule has no use for the variance that the factor sets.
    feedback = Feedback(settings["share"], settings.get("factor", 1.0))
    return Plan(
        tuple(
            Pass(search, rule, feedback=feedback if index else None)
            for index, rule in enumerate(rules)
        )
    )


def _quaternion_brp(rank: int, n_iter: int, seed: tuple[int, int]) -> RuleMaker:
    @cache
    def pool(n_patches: int, n_pixels: int) -> np.ndarray:
        shape = (4, min(rank, n_patches, n_pixels), n_patches + _N_SKETCHES - 1)
        return np.random.RandomState(seed).randn(*shape).astype(np.float32)

    return lambda *group: simd.QuaternionBRP(pool(*group), n_iter)


def paper_plan(settings: Settings, given: Overrides) -> Plan:
    """Plan CLQA-BRP as published."""
    rank = given.rank or round(settings["rank"])
    n_rounds = given.n_rounds or round(settings["n_rounds"])
    rules = [
        _quaternion_brp(rank, given.n_iter or 1, (given.seed, index))
        for index in range(n_rounds)
    ]
    return _published_plan(settings, given, rules)


def baseline_plan(name: str, settings: Settings, given: Overrides) -> Plan:
    """Plan one of the paper's four baselines."""
    rule_name, rows = BASELINES[name]

    def make_rule(*_: int) -> simd.Rule:
        rule: simd.Rule = getattr(simd, rule_name)(*(settings[row] for row in rows))
        return rule

    n_rounds = given.n_rounds or round(settings["n_rounds"])
    return _published_plan(settings, given, [make_rule] * n_rounds)


class Method(NamedTuple):
    """A preset or a baseline, by its name, with the sizes that the user gave."""

    name: str
    given: Overrides = Overrides()

    @property
    def published(self) -> bool:
        """Whether it is one of the paper's five, which know only white noise."""
        return self.name == "paper" or self.name in BASELINES

    def settings(self, level: float, variant: str = "") -> Settings:
        """Return the constants at a noise level, from its table or a variant of it."""
        has_variant = variant and not self.published
        return default_settings(
            f"{self.name}-{variant}" if has_variant else self.name, level
        )

    def plan(self, level: float, variant: str = "") -> Plan:
        """Plan for a noise level."""
        return _shared_plan(self, *self.settings(level, variant).items())

    def sizes(self, settings: Settings) -> dict[str, int]:
        """Return the sizes of the first pass, by the names of the parameters."""
        passes, given = self.plan_from(settings).passes, self.given
        search = passes[0].search
        sizes = {
            "patch_size": search.patch_size,
            "n_neighbors": search.n_neighbors,
            "search_radius": search.radius,
            "stride": min(search.stride, search.patch_size),
            "n_rounds": len(passes),
        }
        if self.name not in BASELINES:
            sizes["rank"] = given.rank or round(settings["rank"])
            sizes["n_iter"] = given.n_iter or round(settings.get("n_iter", 1))
        return sizes

    def plan_from(self, settings: Settings) -> Plan:
        """Plan from the settings at one noise level."""
        if self.name in BASELINES:
            return baseline_plan(self.name, settings, self.given)
        make_plan = paper_plan if self.name == "paper" else preset_plan
        return make_plan(settings, self.given)


@lru_cache(maxsize=128)
def _shared_plan(method: Method, *settings: tuple[str, float]) -> Plan:
    """Plan once for all the images of a level, which so share their sketches too."""
    return method.plan_from(dict(settings))
