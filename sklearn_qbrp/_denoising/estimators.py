"""The denoising estimators: their parameters and documentation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, Literal

from .._data.axes import Axes
from .._data.layouts import Layout
from .._engine.presets import BASELINES, Method, Overrides
from .._estimators.base import KEYWORDS, BaseRestorer, PresetRestorer
from .._noise.sigma import SigmaLike, check_sigma
from .._tasks.recipes import Recipe, denoising, start_recipe
from .._typing import Baseline
from .._validation import check_choice


@dataclass(eq=False, repr=False)
class CLQABRPDenoiser(PresetRestorer):
    """Denoise images by low-rank quaternion approximation of similar patches.

    Each group of similar patches is a pure quaternion matrix, whose low-rank part is
    found by bilateral random projections (BRP).

    Parameters
    ----------
    sigma : float, array-like, NoiseModel, "auto" or "fit", default="auto"
        The standard deviation of white noise in the data's units, one for each
        channel, or a map that serves each image. ``"auto"`` estimates the noise of
        each image. Those of up to 64 x 64 pixels get what ``fit`` learned, unless they
        clearly have another noise. ``"fit"`` uses that for all. 0 returns the input.
    noise_kind, stripes, hot_pixels
        See :func:`denoise`.
    preset : {"fast", "balanced", "best", "paper"}, default="balanced"
        ``"paper"`` is Miao and Kou's CLQA-BRP. Where they give no details it follows
        WNNM: it removes each group's mean patch, and feeds noise back between rounds.
        The others extend it, and are both cleaner and faster. A parameter left at
        ``None`` takes the preset's value for the noise level; one that is given holds
        in every pass.
    rank : int, optional
        The most directions that BRP keeps in a group.
    patch_size : int, optional
        The side of a patch, up to 32.
    n_neighbors : int, optional
        Patches in a group, up to 512, the reference included.
    search_radius : int, optional
        How far from its reference a patch may lie, in pixels.
    stride : int, optional
        Pixels between references; at most ``patch_size``.
    n_rounds : int, optional
        Passes over the image, the paper's K. In our presets the first is BRP and
        the others are ridge regressions.
    n_iter : int, optional
        Projections in each BRP, the paper's T.
    image_shape : tuple of int, optional
        The (H, W) or (H, W, C) of the image in each row of a 2-D ``X``.
    flatten : bool, default=False
        Return each image as one row of a table, as PCA and classifiers take them.
    channel_axis : int, str or None, default=-1
        The axis of the channels. ``None`` makes a 3-D ``X`` a batch of grey images.
    n_threads : int, optional
        By default the usable cores, up to ``OMP_NUM_THREADS`` or the limit of
        ``threadpool_limits``. The result does not depend on it.
    random_state : int, RandomState or Generator, optional
        Seeds the sketches. ``None`` is a fixed seed, so results always repeat.
    verbose : bool, default=False
        Show a progress bar.
    strength : float or (float, float), default=1.0
        Multiplies the noise level: more is smoother. A pair is for the luma and the
        chroma, so ``(0, 1)`` removes colour noise alone.
    channels : {"color", "bands"}, default="color"
        ``"bands"`` takes any number of channels, such as wavelengths or stains. Each
        has its own noise, and none is alpha.
    depth_axis : int or str, optional
        The axis of the slices of a volume or the frames of a video. Each image in
        ``X``, and ``image_shape``, is then a volume; a batch of grey ones also needs
        ``channel_axis=None``. A negative axis means the same in every form of ``X``.

    Attributes
    ----------
    sigma_ : ndarray of shape (n_channels,)
        The median noise level of the images seen in ``fit``, or the given one.
    noise_spectrum_, noise_shot_, noise_brightness_, noise_map_grid_, ...
        The other arrays of their median :class:`NoiseModel`, each named so.
    rank_, patch_size_, n_neighbors_, search_radius_, stride_, n_rounds_, n_iter_ : int
        What the preset chooses for that noise, or what was given. The sizes are those
        of the first pass; for a volume, those for planes that do not move.
    detail_range_ : ndarray of shape (3,)
        The least, the usual and the most fine detail of an image with that noise, as a
        sigma. By these, ``"auto"`` tells whether a small image has it. The first is
        infinite if the images share no noise.
    n_samples_seen_ : int
        The number of images seen.
    image_shape_ : ndarray of shape (5,)
        Their planes, bands, rows, columns and channels; all 0 if they differ.
    column_name_ : str
        The name of their column, or ``"image"``.
    memory_ : dict
        The sample of the data that ``partial_fit`` goes on from. ``fit`` keeps none.
    seed_ : int
        The seed of the sketches.
    n_features_in_ : int
        Defined when ``X`` is 2-D.
    feature_names_in_ : ndarray of str
        Defined when ``X`` has column names that are all strings.

    See Also
    --------
    denoise : The same for one image, as a function.

    Notes
    -----
    Patches, groups and the rank shrink to fit small images. Time is proportional to
    the number of pixels.

    References
    ----------
    J. Miao and K. I. Kou, "Constrained low-rank quaternion approximation for color
    image denoising by bilateral random projections".

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import load_sample_image
    >>> from sklearn_qbrp import CLQABRPDenoiser
    >>> clean = load_sample_image("flower.jpg")[100:228, 200:328]
    >>> noisy = clean + np.random.default_rng(0).normal(0, 25, clean.shape)
    >>> denoiser = CLQABRPDenoiser().fit(noisy)
    >>> denoiser.sigma_.round().tolist()
    [25.0, 25.0, 25.0]
    >>> denoiser.transform(noisy).shape, round(denoiser.score(noisy, clean))
    ((128, 128, 3), 29)
    """

    sigma: SigmaLike | Literal["fit"] = "auto"
    _: KW_ONLY
    strength: float | Sequence[float] = 1.0
    n_rounds: int | None = None
    n_iter: int | None = None

    def _sizes(self, seed: int) -> Overrides:
        return replace(super()._sizes(seed), n_rounds=self.n_rounds, n_iter=self.n_iter)

    def _recipe(self, seed: int, layout: Layout) -> Recipe:
        return denoising(self._start_recipe(seed, self.sigma), self.strength)


@dataclass(eq=False, repr=False)
class NuclearNormDenoiser(BaseRestorer):
    """Denoise images by shrinking the singular values of groups of similar patches.

    These are the four methods that CLQA-BRP was published against. They share its
    search and aggregation, and decompose each group exactly, which is far slower.

    Parameters
    ----------
    sigma : float, array-like, NoiseModel, "auto" or "fit", default="auto"
        As for :class:`CLQABRPDenoiser`; the noise is taken to be white.
    method : {"wnnm", "qnnm", "qwnnm", "lrqa-wsnn"}, default="qwnnm"
        The weighted nuclear norm of each channel alone; or the nuclear, weighted
        nuclear or weighted Schatten norm of the quaternion matrix.
    patch_size, n_neighbors, search_radius, stride, n_rounds : int, optional
        See :class:`CLQABRPDenoiser`.
    image_shape, channel_axis, flatten, n_threads, verbose, strength
        See :class:`CLQABRPDenoiser`.
    random_state : int, RandomState or Generator, optional
        Has no effect on these exact methods; it lets the denoisers swap places.

    Attributes
    ----------
    sigma_, seed_, n_features_in_, feature_names_in_
        See :class:`CLQABRPDenoiser`, also for the other attributes.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qbrp import NuclearNormDenoiser
    >>> noisy = np.random.default_rng(0).normal(100, 20, (32, 32, 3))
    >>> denoised = NuclearNormDenoiser(20, method="qwnnm").fit_transform(noisy)
    >>> bool(denoised.std() < 5)
    True
    """

    sigma: SigmaLike | Literal["fit"] = "auto"
    _: KW_ONLY
    method: Baseline = "qwnnm"
    strength: float | Sequence[float] = 1.0
    n_rounds: int | None = None

    # These methods take images alone, so these are no parameters.
    channels: ClassVar = "color"
    depth_axis: ClassVar = None
    noise_kind: ClassVar = "auto"

    def _axes(self) -> Axes:
        advice = "Bands, volumes and video need CLQABRPDenoiser."
        return Axes(self.channel_axis, advice=advice)

    def _method(self, seed: int) -> Method:
        sizes = replace(self._sizes(seed), n_rounds=self.n_rounds)
        return Method(check_choice(self.method, "method", BASELINES), sizes)

    def _recipe(self, seed: int, layout: Layout) -> Recipe:
        recipe = start_recipe(
            self._method(seed),
            check_sigma(self.sigma, KEYWORDS),
            self._axes(),
            n_threads=self.n_threads,
            verbose=self.verbose,
        )
        return denoising(recipe, self.strength)
