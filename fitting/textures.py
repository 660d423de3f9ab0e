"""Clean scenes that could pass for noise: dense texture, fabrics, fences, lattices."""

from functools import cache
from itertools import product

import numpy as np
from PIL import Image
from scenes import (
    blur,
    drawing,
    log_uniform,
    photograph,
    photographs,
    smooth_field,
    wave_phase,
    woven,
)
from scipy import fft


def _fine_contrast(image):
    """Return the contrast between neighbouring pixels, in each cell of 8 x 8."""
    steps = np.abs(np.diff(image[..., 1].astype(np.float32), axis=0))
    side = len(steps) // 8
    return steps[: 8 * side, : 8 * side].reshape(side, 8, side, 8).mean(axis=(1, 3))


def _roughness(image):
    """Return the fine contrast of an image's smoother parts."""
    return np.quantile(_fine_contrast(image), 0.3)


def _evenness(image):
    """Tell how far an image of bytes is one texture, which rounding does not hide."""
    low, high = np.quantile(_fine_contrast(image), [0.1, 0.9])
    return low / (high + 3)


def dense_photograph(rng, folder, side):
    """Return the roughest of some reduced photographs, perhaps sharpened."""
    resample = rng.choice([Image.LANCZOS, Image.BOX, Image.NEAREST], p=[0.6, 0.3, 0.1])
    crops = [photograph(rng, folder, side, (0.22, 1), resample) for _ in range(3)]
    image = max(crops, key=_roughness)
    if rng.random() < 0.6:
        detail = image - blur(image, rng.uniform(0.6, 2))
        image = image + log_uniform(rng, 0.2, 2.5) * detail
    return image.clip(0, 1)


@cache
def _ranked_squares(folder, side, measure):
    """Return the best few squares of each photograph at each size, the best first."""
    squares = []
    for image, factor in product(photographs(folder), (1, 1.5, 2, 3, 4.5)):
        for resample in Image.LANCZOS, Image.NEAREST:
            size = [round(length / factor) for length in image.size]
            pixels = np.asarray(image.resize(size, resample))
            tops, lefts = (range(0, length - side + 1, side) for length in size[::-1])
            found = [pixels[y : y + side, x : x + side] for y in tops for x in lefts]
            squares += sorted(found, key=measure, reverse=True)[:3]
    return np.array(sorted(squares, key=measure, reverse=True))


def _one_of_the_best(rng, folder, side, measure, one_in):
    """Fill the frame with a square that ranks high, and its mirror images."""
    squares = _ranked_squares(folder, side // 2, measure)
    square = squares[rng.integers(len(squares) // one_in + 1)]
    square = np.rot90(square, rng.integers(4))
    image = np.pad(square, [(0, side // 2), (0, side // 2), (0, 0)], "reflect")
    return image[..., rng.permutation(3)] / np.float32(255)


def surface(rng, folder, side):
    """Show nothing but a lawn, a wall or a road, at a contrast that may be low."""
    image = _one_of_the_best(rng, folder, side, _evenness, 12)
    detail = image - image.mean(axis=(0, 1))
    contrast = log_uniform(rng, 2, 20) / 255 / _roughness(image)
    return (rng.uniform(0.2, 0.8) + contrast * detail).clip(0, 1)


def _leaves(rng, side):
    """Heap up layers of specks. The deeper ones lie in the shade."""
    image = np.zeros((side, side, 1), np.float32)
    size, n_layers = log_uniform(rng, 0.45, 1.3), rng.integers(3, 8)
    widths = size * np.exp(rng.normal(0, 0.15, 2))
    for depth in np.linspace(rng.uniform(0.8, 3), 0, n_layers):
        specks = blur(rng.standard_normal(image.shape, np.float32), widths)
        specks /= specks.std()
        specks += rng.uniform(0, 0.7) * smooth_field(rng, side, 3, 25)
        cover = (rng.uniform(1, 3) * (specks - rng.uniform(0.2, 1.2))).clip(0, 1)
        light = np.exp(rng.uniform(0.1, 0.4) * smooth_field(rng, side, 2, 40) - depth)
        image += cover * (light - image)
    for widths in (3, 10), (8, 40):  # twigs and branches, in the light or not
        image *= np.exp(rng.uniform(0.08, 0.4) * smooth_field(rng, side, *widths))
    image *= log_uniform(rng, 0.1, 0.55) / image.mean()
    tint = np.exp(
        rng.normal(0, 0.25, 3) + 0.1 * smooth_field(rng, side, 2, 20) * [1, 0, -1]
    )
    return np.tanh(image * tint).astype(np.float32)


def foliage(rng, folder, side):
    """Fill the frame with detail so fine that it is nearly noise, as far trees are."""
    if rng.random() < 0.5:
        image = _one_of_the_best(rng, folder, side, _roughness, 3)
        image = image ** log_uniform(rng, 0.6, 1.8)
    else:
        image = _leaves(rng, side)
    if rng.random() < 0.5:
        image = image + log_uniform(rng, 0.2, 1.5) * (
            image - blur(image, rng.uniform(0.6, 1.5))
        )
    if rng.random() < 0.35:  # with something else in front
        things = smooth_field(rng, side, 30, 120) > rng.uniform(0, 1)
        image = np.where(things, photograph(rng, folder, side, (0.35, 1)), image)
    return image.clip(0, 1)


def _fibres(rng, side):
    """Return a random field with a falling spectrum, which may have a direction."""
    down, across = fft.fftfreq(side)[:, None], fft.rfftfreq(side)
    angle = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)]) + rng.normal(0, 0.1)
    stretch = log_uniform(rng, 1, 6) if rng.random() < 0.5 else 1
    along = stretch * (down * np.cos(angle) + across * np.sin(angle))
    radius = np.hypot(along, across * np.cos(angle) - down * np.sin(angle))
    gain = (radius + log_uniform(rng, 0.01, 0.3)) ** -rng.uniform(0.2, 1.6)
    gain = gain * np.exp(-((radius / log_uniform(rng, 0.25, 1.5)) ** 2))
    field = fft.irfft2(fft.rfft2(rng.standard_normal((side, side))) * gain)
    return (field / field.std())[..., None].astype(np.float32)


def rough_ground(rng, folder, side):
    """Cover a scene with grass, gravel or fur, in places or to a varying depth."""
    if rng.random() < 0.7:
        image = photograph(rng, folder, side, (0.5, 4))
    else:
        image = 0.3 + 0.4 * blur(drawing(rng, side), 0.6)
    field = _fibres(rng, side)
    # A Gaussian field that is the same everywhere is grain, so this one never is.
    if natural := rng.random() < 0.65:
        field *= np.exp(rng.uniform(0.15, 0.5) * _fibres(rng, side))
        field *= np.exp(rng.uniform(0.1, 0.4) * smooth_field(rng, side, 6, 40))
        field = np.expm1((skew := rng.normal(0, 0.2) + 1e-3) * field.clip(-5, 5)) / skew
    if not natural or rng.random() < 0.4:
        things = smooth_field(rng, side, 25, 90)
        shown = things > np.quantile(things, rng.uniform(0.1, 0.6))
        field *= blur(shown.astype(np.float32), rng.uniform(0.3, 1.5))
        image = np.where(shown, image, 0.2 + 0.6 * blur(image, 6)[::-1])
    depth = log_uniform(rng, 0.01, 0.15) * np.exp(rng.normal(0, 0.1, 3)).astype("f")
    light = 2 * image + 0.1 if rng.random() < 0.5 else 1
    return (image + depth * field * light).clip(0, 1)


def fence(rng, folder, side):
    """Put bars, or a mesh, in front of a photograph."""
    image = photograph(rng, folder, side)
    period, angle = log_uniform(rng, 3, 24), rng.choice([0, rng.uniform(0, np.pi)])
    duty, covered = rng.uniform(0.12, 0.55), np.zeros((side, side, 1), np.float32)
    for turn in range(rng.integers(1, 3)):
        phase = wave_phase(rng, side, period, angle + turn * np.pi / 2)
        distance = np.abs(phase / (2 * np.pi) % 1 - 0.5) - duty / 2
        covered = np.maximum(covered, (0.5 - distance * period).clip(0, 1))
    paint = (rng.uniform(0, 1) + rng.normal(0, 0.05, 3)).clip(0, 1).astype("f")
    return blur(image + covered * (paint - image), rng.uniform(0.2, 0.8))


def fabric(rng, folder, side):
    """Print a photograph on cloth, or paint it on wood."""
    return woven(rng, photograph(rng, folder, side))


def lattice(rng, folder, side):
    """Return columns of atoms, or any other crystal, on a slowly changing ground."""
    period, angle = log_uniform(rng, 3.5, 24), rng.uniform(0, np.pi)
    turns = [(0, 1 / 2), (0, 1 / 3, 2 / 3), (0, rng.uniform(0.3, 0.5)), (0,)]
    stretch = rng.choice([1, rng.uniform(1, 1.8)])
    waves = [
        np.cos(wave_phase(rng, side, period * stretch**index, angle + np.pi * turn))
        for index, turn in enumerate(turns[rng.choice(4, p=[0.35, 0.35, 0.2, 0.1])])
    ]
    atoms = np.exp(log_uniform(rng, 0.3, 7) * np.mean(waves, axis=0))
    atoms = (atoms - atoms.min()) / np.ptp(atoms)
    thickness = np.exp(rng.uniform(0, 0.3) * smooth_field(rng, side, 20, 120))
    if rng.random() < 0.35:  # a particle, or the edge of the crystal
        edge = smooth_field(rng, side, 50, 150) + rng.uniform(-0.5, 1)
        thickness *= (edge * rng.uniform(1, 6)).clip(0, 1)
    image = (atoms + log_uniform(rng, 0.05, 3)) * thickness + rng.uniform(0, 0.3)
    return (image / image.max()).repeat(3, axis=2).astype(np.float32)


def texture(rng, folder, side):
    """Return one of those."""
    kinds = [dense_photograph, rough_ground, fence, lattice]
    return rng.choice(kinds, p=[0.56, 0.3, 0.06, 0.08])(rng, folder, side)
