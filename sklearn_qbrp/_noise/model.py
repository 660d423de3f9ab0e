"""What is known about the noise of one image."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .rings import FREQUENCIES

Floats = NDArray[np.float64]
Planes = NDArray[np.float32]  # (images, channels, H, W)

N_BRIGHTNESSES = 8
# Far past any real noise, and what float32 planes can carry.
_MOST_RELATIVE_POWER, _MOST_DARKENING = 1e6, 100


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The noise of one image.

    Get one from :func:`estimate_noise`, :meth:`from_shots` or :meth:`load`, and pass
    it as ``sigma`` to denoise other images with it. ``numpy.asarray`` gives its
    ``sigma``, and ``float`` their root mean square.

    Attributes
    ----------
    sigma : ndarray of shape (n_channels,)
        The standard deviation in each colour channel or band, in the image's units.
    spectrum : ndarray of shape (n_channels, 6)
        The power in the luma and the two chroma channels at each of
        ``frequencies``, relative to white noise of that ``sigma``. Bands all have the
        same.
    brightness : ndarray of shape (8,)
        The relative variance in eight equal steps of brightness across ``extent``.
        With shot noise it is only a summary of ``shot``.
    extent : ndarray of shape (2,)
        The darkest and brightest values of the scene.
    clipped : ndarray of shape ()
        Whether the noise was cut off at the ends of an integer type's range.
    shot : ndarray of shape (n_channels, 2)
        The variance of shot noise grows in proportion to the light. These are the
        values at which it would be 0 and at which it is ``sigma**2``. They are equal
        for any other noise.
    shadows : ndarray of shape (3,)
        The value of black, and two coefficients for how far noise has darkened the
        shadows above it. All are 0 if it has not.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qbrp import estimate_noise
    >>> noise = estimate_noise(np.random.default_rng(0).normal(0, 5, (96, 96, 3)))
    >>> noise.sigma.round().tolist(), round(float(noise)), noise.is_white
    ([5.0, 5.0, 5.0], 5, True)
    """

    sigma: Floats
    spectrum: Floats
    brightness: Floats
    extent: Floats
    clipped: NDArray[np.bool_]
    shot: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    shadows: Floats = field(default_factory=lambda: np.zeros(3))

    def __post_init__(self) -> None:
        # Without shot noise, the number of channels is left to `sigma`.
        if not np.any(self.shot):
            object.__setattr__(self, "shot", np.zeros((np.size(self.sigma), 2)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give the fields that an older pickle lacks their defaults."""
        self.__dict__.update(vars(NoiseModel(**state)))

    @property
    def frequencies(self) -> Floats:
        """Where ``spectrum`` is sampled, in cycles a pixel."""
        return FREQUENCIES.copy()

    @property
    def is_white(self) -> bool:
        """Whether the noise is independent across pixels and channels."""
        return bool(np.all(self.spectrum == 1))

    @property
    def gain(self) -> Floats:
        """What one photon adds to each channel's value; 0 without shot noise."""
        return shot_gain(self.sigma, self.shot)

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> NDArray[Any]:
        return np.array(self.sigma, dtype)

    def __float__(self) -> float:
        return float(root_mean_square(self.sigma))

    @classmethod
    def from_shots(cls, shots: Any, *, channel_axis: int | None = -1) -> NoiseModel:
        """Measure the noise from repeated shots of a still scene.

        What differs between the shots is noise, so no texture can be taken for it.

        Parameters
        ----------
        shots : sequence of arrays, or an array with the shots on its first axis
            Two or more images of one shape and type, each as :func:`denoise` takes
            it, and at least 16 x 16 pixels.
        channel_axis : int, default=-1
            The axis of the channels within a 3-D shot.

        Returns
        -------
        NoiseModel
            The noise of a single shot.

        Warns
        -----
        UserWarning
            If much of the scene seems to have moved between the shots.

        Examples
        --------
        >>> import numpy as np
        >>> from sklearn_qbrp import NoiseModel
        >>> rng = np.random.default_rng(0)
        >>> scene = rng.uniform(50, 200, (128, 128))
        >>> shots = scene + rng.normal(0, 4, (2, 128, 128))
        >>> round(float(NoiseModel.from_shots(shots)))
        4
        """
        from .shots import measure_shots

        return measure_shots(shots, channel_axis)

    def save(self, path: str | PathLike[str], *, overwrite: bool = True) -> None:
        """Write the model as a noise profile, a JSON file, whole or not at all.

        Parameters
        ----------
        path : str or path
            The file.
        overwrite : bool, default=True
            If false, an existing file raises :class:`FileExistsError`.

        Examples
        --------
        >>> import numpy as np, tempfile
        >>> from sklearn_qbrp import NoiseModel, estimate_noise
        >>> noise = estimate_noise(np.random.default_rng(0).normal(0, 5, (96, 96)))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     noise.save(f"{folder}/camera.json")
        ...     float(NoiseModel.load(f"{folder}/camera.json")) == float(noise)
        True
        """
        from .profile import write_profile

        write_profile(self, path, overwrite)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> NoiseModel:
        """Read a noise profile.

        Parameters
        ----------
        path : str or path
            A file from :meth:`save`, which has an example, or from ``qbrp noise``.

        Returns
        -------
        NoiseModel

        Raises
        ------
        ValueError
            If the file is damaged, is not a profile, or comes from a newer release.
        """
        from .profile import read_profile

        return read_profile(path)


FIELDS = tuple(item.name for item in fields(NoiseModel))


def root_mean_square(values: Floats, axis: int = -1) -> Floats:
    """Compute it without the overflow or underflow of squaring."""
    return np.hypot.reduce(values / np.sqrt(values.shape[axis]), axis)


def shot_gain(sigma: Floats, shot: Floats) -> Floats:
    """Return the variance for each unit of light, or 0."""
    light = shot[..., 1] - shot[..., 0]
    return sigma * (sigma / np.where(light > 0, light, np.inf))


def white_noise(sigma: Floats) -> NoiseModel:
    """Model white noise of standard deviations (n_channels,)."""
    return NoiseModel(
        sigma,
        np.ones((len(sigma), len(FREQUENCIES))),
        np.ones(N_BRIGHTNESSES),
        np.zeros(2),
        np.array(False),
    )


def check_model(given: Mapping[str, Any]) -> NoiseModel:
    """Make a model from its fields, or say which of them is impossible."""
    n_channels = np.asarray(given["sigma"], object).size
    if not n_channels:
        raise ValueError("its sigma must hold one number for each channel")
    checked = {}
    for name, like in vars(white_noise(np.zeros(n_channels))).items():
        kinds, word = ("biuf", "true or false") if name == "clipped" else ("iuf", "")
        try:
            value = np.asarray(given[name])
        except ValueError:
            value = np.empty(0)
        if value.shape != like.shape or value.dtype.kind not in kinds:
            wanted = word or f"numbers in an array of shape {like.shape}"
            raise ValueError(f"its {name} must be {wanted}")
        if not np.isfinite(value).all():
            raise ValueError(f"its {name} must be finite")
        checked[name] = value.astype(like.dtype)
    model = NoiseModel(**checked)
    with np.errstate(over="ignore"):
        spans = np.diff(model.shot)
        rules = {
            "sigma must be 0 or more": model.sigma >= 0,
            "extent must run from dark to bright": np.diff(model.extent) >= 0,
            "shot must run from dark to bright": (spans >= 0) & np.isfinite(spans),
            "shot is too narrow for its sigma": np.isfinite(model.gain),
            "shadows are too strong": np.abs(model.shadows[1:]) <= _MOST_DARKENING,
        }
    for name in ("spectrum", "brightness"):
        within = (checked[name] >= 0) & (checked[name] <= _MOST_RELATIVE_POWER)
        rules[f"{name} must lie from 0 to {_MOST_RELATIVE_POWER:g}"] = within
    for rule, holds in rules.items():
        if not holds.all():
            raise ValueError(f"its {rule}")
    return model
