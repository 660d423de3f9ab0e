"""What is known about the noise of one image."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._arrays import Floats, Indices, Mask, Singles
from .._typing import Axis, NoiseKind
from .directivity import anisotropy_of, from_anisotropy
from .estimation.shots import measure_shots
from .kinds import count_looks
from .maps import NoiseMap, as_maps
from .periodograms import RADIUS
from .profile import read_profile, write_profile
from .rings import FREQUENCIES
from .table import FIELDS, NoiseTable, root_mean_square
from .waves import MOST_WAVES
from .words import summary


@dataclass(frozen=True, eq=False, repr=False)
class NoiseModel:
    """The noise of one image.

    Get one from :func:`estimate_noise`, :meth:`from_shots` or :meth:`load`, and pass
    it as ``sigma`` to denoise other images with it. ``numpy.asarray`` gives its
    ``sigma``, ``float`` their root mean square, and ``print`` says what it is.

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
    anisotropy : ndarray of shape ()
        Above 0 if the noise is correlated more down than across, and under 0 if less.
        It is only a summary of ``directivity``, unless that is all 1.
    kind : {"auto", "periodic", "rician", "speckle"}
        The ``noise_kind`` that was measured. For speckle, ``sigma``, ``extent`` and
        ``shot`` are those of the image's logarithm.
    map_grid, map_sides : ndarray of shape (h, w), ndarray of shape (2,)
        The level on a coarse grid, as a multiple of ``sigma``, and the height and width
        of the picture that it covers. The grid is empty if the noise is even.
    directivity : ndarray of shape (16, 9)
        What multiplies ``spectrum`` at each frequency down and across, in the order of
        :func:`numpy.fft.rfft2`. It is all 1 if the noise is alike in all directions.
    waves : ndarray of shape (n_waves, 4)
        Periodic noise, such as hum, which ``sigma`` does not include. A row holds the
        frequencies down and across in cycles a pixel, the amplitude, and the distance
        in pixels over which amplitude and phase hold. That distance is 0 for a pattern
        that may be part of the scene, and is left alone.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qbrp import estimate_noise
    >>> noise = estimate_noise(np.random.default_rng(0).normal(0, 5, (96, 96, 3)))
    >>> noise.sigma.round().tolist(), round(float(noise)), noise.is_white
    ([5.0, 5.0, 5.0], 5, True)
    >>> print(noise)  # doctest: +ELLIPSIS
    White noise of sigma ...
    """

    sigma: Floats
    spectrum: Floats
    brightness: Floats
    extent: Floats
    clipped: Mask
    shot: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    shadows: Floats = field(default_factory=lambda: np.zeros(3))
    anisotropy: Floats = field(default_factory=lambda: np.array(0.0))
    kind: NoiseKind = "auto"
    map_grid: Floats = field(default_factory=lambda: np.ones((0, 0)))
    map_sides: Indices = field(default_factory=lambda: np.zeros(2, np.intp))
    directivity: Singles = field(default_factory=lambda: np.ones(RADIUS.shape, "f"))
    waves: Floats = field(default_factory=lambda: np.zeros((0, 4)))

    def __post_init__(self) -> None:
        # Without shot noise, the number of channels is left to `sigma`.
        if not np.any(self.shot):
            object.__setattr__(self, "shot", np.zeros((np.size(self.sigma), 2)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give the fields that an older pickle lacks their defaults."""
        self.__dict__.update(vars(NoiseModel(**state)))

    def __str__(self) -> str:
        return summary(as_table(self))

    def __repr__(self) -> str:
        return f"<NoiseModel: {self}>"

    @property
    def frequencies(self) -> Floats:
        """Where ``spectrum`` is sampled, in cycles a pixel."""
        return FREQUENCIES.copy()

    @property
    def is_white(self) -> bool:
        """Whether the noise is independent across pixels and channels."""
        return bool(as_table(self).is_white[0])

    @property
    def gain(self) -> Floats:
        """What one photon adds to each channel's value; 0 without shot noise."""
        return as_table(self).gain[0]

    @property
    def sigma_map(self) -> Floats | None:
        """The standard deviation (H, W) at each pixel, or None if it is even."""
        if not (found := as_table(self).map[0]):
            return None
        return float(self) * found.at(*map(np.arange, found.sides))[..., 0]

    @property
    def looks(self) -> float | None:
        """The number of looks, if the noise is the speckle of an intensity."""
        return (
            float(count_looks(np.array(float(self))))
            if self.kind == "speckle"
            else None
        )

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> NDArray[Any]:
        return np.array(self.sigma, dtype)

    def __float__(self) -> float:
        return float(root_mean_square(self.sigma))

    @classmethod
    def from_shots(
        cls, shots: Iterable[ArrayLike], *, channel_axis: Axis = -1
    ) -> NoiseModel:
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
        return as_model(measure_shots(shots, channel_axis))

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
        write_profile(vars(self), path, overwrite)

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
        return NoiseModel(**read_profile(path))


def as_table(model: NoiseModel) -> NoiseTable:
    """Return a model as a table of one row."""
    fields = {name: np.asarray(getattr(model, name))[None] for name in FIELDS}
    if model.anisotropy and np.all(model.directivity == 1):
        fields["directivity"] = from_anisotropy(float(model.anisotropy))[None]
    fields["waves"] = np.zeros((1, MOST_WAVES, 4))
    fields["waves"][0, : len(model.waves)] = model.waves
    grid, sides = model.map_grid[..., None], tuple(model.map_sides.tolist())
    maps = as_maps([NoiseMap(grid, sides) if grid.size else None])
    plain = NoiseTable.white(fields["sigma"], fields["extent"])
    return plain._replace(**fields, map=maps)


def as_model(table: NoiseTable) -> NoiseModel:
    """Return the model in a table's first row."""
    fields: dict[str, Any] = {
        name: np.array(getattr(table, name)[0]) for name in FIELDS
    }
    if found := table.map[0]:
        fields |= {
            "map_grid": found.grid().mean(axis=2),
            "map_sides": np.array(found.sides),
        }
    fields["kind"] = str(table.kind[0])
    fields["anisotropy"] = np.array(anisotropy_of(fields["directivity"]))
    fields["waves"] = fields["waves"][fields["waves"].any(axis=1)]
    return NoiseModel(**fields)
