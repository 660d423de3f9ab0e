"""Video and volumes that are made for tuning, as (planes, H, W, 3) on 0-255."""

import numpy as np
from scipy import ndimage


def _moving(rng, image, shape, speed):
    """Film a photograph that drifts, turns, grows and bends."""
    times, rows, columns = np.indices(shape) - np.reshape(shape, (3, 1, 1, 1)) / 2
    drift = speed * np.exp(2j * np.pi * rng.random())
    turn = speed * 0.003 * (rng.normal() + 1j * rng.normal())
    places = (rows + 1j * columns) * np.exp(turn * times) + drift * times
    bends = ndimage.gaussian_filter(rng.normal(size=(2, *shape)), (0, 3, 12, 12))
    places += 0.3 * speed * (bends[0] + 1j * bends[1]) / bends.std()
    centre = rng.uniform(0.3, 0.7, 2) * image.shape[:2]
    places = [places.real + centre[0], places.imag + centre[1]]
    planes = [ndimage.map_coordinates(c, places, mode="mirror") for c in image.T.mT]
    return np.stack(planes, axis=-1), np.hypot(*(places - centre[:, None, None, None]))


def video(rng, image, shape, speed):
    """Film a round cutting of a photograph in front of it, at pixels a frame."""
    back = _moving(rng, image, shape, speed)[0]
    front, radius = _moving(rng, image[::-1], shape, 1.5 * speed + 0.2)
    cover = np.clip(rng.uniform(0.1, 0.3) * shape[1] - radius, 0, 1)[..., None]
    return back + cover * (front - back)


def volume(rng, shape, spacing):
    """Slice a body of organs, vessels and fine texture, at ``spacing`` pixels."""
    size = (shape[0] * spacing, *shape[1:])
    stretch = np.exp(rng.normal(0, 0.3, 3))

    def field(width):
        values = ndimage.gaussian_filter(
            rng.normal(size=size), width * stretch, mode="wrap"
        )
        return (values / values.std())[..., None]

    def colour():
        return rng.uniform(0.2, 1) * rng.uniform(0.6, 1, 3)

    body = 0.1 * field(12) * colour()
    for width in (10, 7, 4):
        inside = field(width) > rng.uniform(0.3, 1.5)
        texture = rng.uniform(0, 0.25) * field(rng.uniform(0.7, 2.5))
        body = np.where(inside, colour() * (0.5 + texture), body)
    vessels = np.hypot(field(6), field(6)) < rng.uniform(0.08, 0.25)
    body = np.where(vessels, colour() + 0.2, body)
    body = ndimage.gaussian_filter(body, [rng.uniform(0.5, 1.2)] * 3 + [0])
    body += rng.uniform(0, 0.03) * field(0.5)
    return (body - body.min())[::spacing] * (255 / np.ptp(body))


def filaments(rng, shape, spacing):
    """Slice thin bright fibres and beads on a dark ground, as in a stained specimen."""
    size = np.array((shape[0] * spacing, *shape[1:]))
    body = np.zeros(size)
    for _ in range(rng.integers(15, 40) * spacing):
        turns = rng.normal(0, rng.uniform(0.01, 0.08), (rng.choice([3, 200]), 3))
        ways = rng.normal(size=3) + turns.cumsum(axis=0)
        path = (0.3 * ways / np.linalg.norm(ways, axis=1)[:, None]).cumsum(axis=0)
        places = ((path + size * rng.random(3)) % size).astype(int)
        np.add.at(body, tuple(places.T), rng.uniform(0.1, 1))
    body = ndimage.gaussian_filter(body, rng.uniform(0.45, 0.9, 3))
    haze = ndimage.gaussian_filter(body, 5)
    body = body / body.max() + 0.1 * haze / haze.max() + rng.normal(0, 0.01, size)
    return np.repeat(255 * body[::spacing, ..., None], 3, axis=-1)
