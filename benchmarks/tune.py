"""Choose a method's constants by coordinate ascent, and write them to its table.

The score is the mean PSNR, less a charge for modelled time that rises steeply
around a budget. Each improvement is saved at once, so a stopped run goes on.
"""

import argparse
import re
import sys
from functools import partial
from pathlib import Path
from unittest import mock

import damage
import numpy as np
import phantoms
from cost import microseconds_a_pixel
from drawings import drawing
from peers import OPPONENT
from PIL import Image
from protocol import LUMA, as_file, image_paths, load, psnr

from sklearn_qbrp import _constants as constants
from sklearn_qbrp import deblur, denoise, estimate_noise, inpaint
from sklearn_qbrp._engine.passes import run_plan
from sklearn_qbrp._engine.presets import Method
from sklearn_qbrp._noise.cells import cell_shape
from sklearn_qbrp._noise.encoding import Encoded
from sklearn_qbrp._noise.spectra import is_from_a_camera
from sklearn_qbrp._tasks import denoising
from sklearn_qbrp._tasks.loop import Schedule
from sklearn_qbrp._workers import Workers

ROOT = Path(__file__).parents[1]
TABLE = ROOT / "sklearn_qbrp/constants.toml"
# A smaller gain, in dB, would fit the tuning images and not the next ones.
LEAST_GAIN = 0.0015

# By the end of a row's name: the values of whole numbers, and the range and the
# step of the others.
CHOICES = {
    "depth_patch_size": (1, 2, 3, 4, 5, 6, 8, 10, 12),
    "depth_radius": (1, 2, 3, 4, 6, 8),
    "depth_stride": (1, 2, 3, 4, 5, 6, 8),
    "follow_radius": (0, 1, 2, 3, 5, 7, 11),
    "patch_size": range(3, 13),
    "n_neighbors": (6, 8, 12, 16, 20, 24, 32, 40, 48, 64),
    "radius": (3, 7, 11, 15, 23),
    "extra_stride": range(4),
    "stride": range(2, 9),
    "luma_step": (1, 2, 3),
    "thinning": (1, 2, 3),
    "rank": (2, 3, 4, 6, 7, 8, 9, 11, 13, 15, 19, 23, 27, 32, 36),
    "n_iter": (1, 2, 3),
    "n_halvings": range(5),
    "half_rounds": range(1, 7),
    "n_rounds": range(2, 15),
    "neighbors_factor": (0.75, 1, 1.5, 2, 3),
    "n_steps": (4, 6, 8, 12, 16, 22, 30, 40, 55, 80, 110),
}
RANGES = {
    "cutoff": (0.05, 1),
    "gain": (0.1, 1),
    "brp_share": (0.05, 1),
    "share": (0.02, 0.9),
    "power": (0.1, 1),
    "a_floor": (0.0005, 1),
    "detail": (0.002, 1000),
    "first_level": (10, 200),
    "momentum": (0.05, 0.95),
}
# The speeds of videos, in pixels a frame, and the spacings of volumes, in pixels.
MOTIONS = {
    "steady": ((0, 0.1, 0.3, 0.8), (1, 1)),
    "moving": ((2, 3, 4, 6), (3,)),
}
STEPS = {
    "threshold": 1.1,
    "edge": 1.15,
    "least_detail": 1.6,
    "a_floor": 1.5,
    "gain": 1.2,
    "factor": 1.2,
    "power": 1.1,
    "momentum": 1.15,
}


def by_ending(table, name, default=None):
    return next((v for ending, v in table.items() if name.endswith(ending)), default)


def tuning_images(folder, side, every):
    """Crop the photographs, a third of them rescaled, and add two drawings.

    Halving gives the sharp, saturated chroma that JPEG sources lack; enlarging
    gives the soft detail of a high-resolution camera.
    """
    images = [drawing(side, seed) for seed in range(2 if every == 1 else 0)]
    for index, path in enumerate(image_paths(folder)[::every]):
        image = load(path)
        scale = {2: 0.6, 5: 1.6}.get(index % 6)
        if scale:
            size = [round(scale * length) for length in image.shape[1::-1]]
            picture = Image.fromarray(image.astype(np.uint8))
            image = np.asarray(picture.resize(size, Image.Resampling.LANCZOS), float)
        if scale == 0.6:
            image = np.clip(2 * image - (image @ LUMA)[..., None], 0, 255)
        rng = np.random.default_rng(index)
        top, left = (rng.integers(length - side + 1) for length in image.shape[:2])
        images.append(image[top : top + side, left : left + side])
    return images


def soft_images(folder, side):
    """Crop some large photographs, which have far more flat areas."""
    rng, images = np.random.default_rng(0), []
    for image in map(load, image_paths(folder)[::8]):
        top, left = (rng.integers(length - side + 1) for length in image.shape[:2])
        images.append(image[top : top + side, left : left + side])
    return images


def tuning_volumes(folder, motion):
    """Make grey video and volumes, whose planes are alike or change quickly."""
    speeds, spacings = MOTIONS[motion]
    shape, rng = (16, 48, 48), np.random.default_rng(0)
    photographs = map(load, image_paths(folder)[::3])
    volumes = [phantoms.video(rng, next(photographs), shape, s) for s in speeds]
    for make in (phantoms.volume, phantoms.filaments):
        volumes += [make(rng, shape, spacing) for spacing in spacings]
    return [volume @ LUMA[:, None] for volume in volumes]


def tuning_films(folder, motion):
    """Make colour video, with a faint noise of its own, as any film has.

    Half of it has the fine grain and the sharp, saturated chroma that JPEG lacks.
    """
    shape, rng = (16, 64, 64), np.random.default_rng(0)
    films = []
    for index, image in enumerate(map(load, image_paths(folder)[::3])):
        if index % 2:
            image = (image[:-1:2, :-1:2] + image[1::2, 1::2]) / 2
            image = np.clip(2 * image - (image @ LUMA)[..., None], 0, 255)
            image += rng.normal(0, 8, (*image.shape[:2], 1))
        film = phantoms.video(rng, image, shape, MOTIONS[motion][0][index // 2])
        films.append(rng.normal(film, 2))
    return films


class Trial:
    """Measures the PSNR and the microseconds a pixel of settings at one level."""

    def __init__(self, method, samples, level):
        """Each sample is (planes, H, W, C)."""
        self.method, self.level = method, level
        basis = OPPONENT if samples[0].shape[3] == 3 else np.eye(1)
        self.clean = np.einsum(
            "kc,nphwc->npkhw", basis / level, np.array(samples) - 128
        )
        noise = np.random.default_rng(0).standard_normal(self.clean.shape)
        self.noisy = np.ascontiguousarray(self.clean + noise, np.float32)

    def __call__(self, settings):
        plan = Method(self.method).plan_from(settings)

        def run(planes):
            variance = np.ones(cell_shape(planes.shape), np.float32)
            return run_plan(
                plan, Encoded(planes, variance, variance), (0, 0), workers, 0
            )

        with Workers(None) as workers:
            result = np.array(workers.map(run, self.noisy))
        cost = 0
        if not Method(self.method).published:
            planes = (self.noisy, self.clean)
            cost = microseconds_a_pixel(
                plan, settings, self.clean.shape[2], False, planes
            )
        errors = np.mean((result - self.clean) ** 2, axis=(1, 2, 3, 4))
        return np.mean(10 * np.log10((255 / self.level) ** 2 / errors)), cost


def trying(method, settings):
    """Put settings into a table of one column, for the length of a ``with`` block."""
    table = constants.TABLES[method]
    return mock.patch.dict(table, {k: [v] for k, v in settings.items() if k in table})


class LoopTrial:
    """The same for a table of inpainting or deblurring, which has one level."""

    def __init__(self, method, images, side):
        self.method, (self.level,) = method, constants.TABLES[method]["level"]
        (task, preset), self.cases = method.split("-"), []
        for index, image in enumerate(images):
            rng, clean = np.random.default_rng(index), damage.central(image, side)
            if task == "inpaint":
                mask = (damage.scattered, damage.scratches)[index % 2](rng, side)
                call = partial(inpaint, clean, mask)
            else:
                kernel = damage.shake(rng) if index % 2 else damage.GAUSSIAN
                blurred = damage.blurred(rng, image, kernel, side)
                call = partial(deblur, blurred, kernel, damage.BLUR_SIGMA)
            self.cases.append((clean, partial(call, preset=preset, n_threads=1)))

    def __call__(self, settings):
        with trying(self.method, settings), Workers(None) as workers:
            scores = workers.map(lambda case: psnr(case[0], case[1]()), self.cases)
            task, preset = self.method.split("-")
            schedule, cost = Schedule(task, Method(preset), None), 0
            for step in schedule.steps(damage.BLUR_SIGMA):
                if not schedule.method.published:
                    cost += microseconds_a_pixel(step.plan, settings, 3, step.piloted)
        return np.mean(scores), cost


class CameraTrial:
    """The same for a camera's table, on simulated shots whose noise is estimated."""

    def __init__(self, method, folder, count):
        sys.path.append(str(ROOT / "fitting"))
        from simulate import camera_file, developed_raw

        self.method, (self.level,) = method, constants.TABLES[method]["level"]
        self.cases = []
        for index in range(count):
            kind = camera_file if index % 4 else developed_raw
            shots = kind(np.random.default_rng([2, index]), folder, 17)
            shot = as_file(255 * shots.images[0])
            truth = shots.images[1:].mean(0) if shots.clean is None else shots.clean
            noise = estimate_noise(shot)
            if is_from_a_camera(noise.spectrum[None]):
                self.cases.append((255 * truth, shot, noise))

    def __call__(self, settings):
        options = {"preset": self.method.split("-")[0], "n_threads": 1}
        costs = []

        def run_and_charge(plan, noisy, *others, **named):
            result = run_plan(plan, noisy, *others, **named)
            costs.append(
                microseconds_a_pixel(plan, settings, 3, False, (noisy.planes, result))
            )
            return result

        def score(case):
            return psnr(case[0], denoise(*case[1:], **options))

        charging = mock.patch.object(denoising, "run_plan", run_and_charge)
        with trying(self.method, settings), charging, Workers(None) as workers:
            return np.mean(workers.map(score, self.cases)), np.mean(costs)


def neighbour(name, value, direction):
    """Return the next value of a row up or down, or None at the end of its range."""
    choices = by_ending(CHOICES, name)
    if choices:
        beyond = [c for c in choices if (c - value) * direction > 0]
        return min(beyond, key=lambda c: abs(c - value), default=None)
    low, high = by_ending(RANGES, name, (0.01, 100))
    moved = np.clip(value * by_ending(STEPS, name, 1.35) ** direction, low, high)
    moved = float(f"{moved:.3g}")
    return None if moved == value else moved


def is_sound(settings):
    """Tell whether the settings mean what they say, with nothing clamped."""
    prefixes = [name[:-10] for name in settings if name.endswith("patch_size")]
    return settings.get("half_rounds", 0) <= settings.get("n_rounds", 0) and all(
        settings[prefix + "stride"] <= settings[prefix + "patch_size"]
        and 2 * settings.get(prefix + "luma_step", 0) <= settings[prefix + "patch_size"]
        for prefix in prefixes
    )


def save(method, level, settings):
    table = constants.TABLES[method]
    column = table["level"].index(level)
    before, title, rest = TABLE.read_text().partition(f"[{method}]\n")
    for name, value in settings.items():
        table[name][column] = value
        row = ", ".join(f"{entry:g}" for entry in table[name])
        rest = re.sub(f"^{name} = .*", f"{name} = [{row}]", rest, count=1, flags=re.M)
    TABLE.write_text(before + title + rest)


def ascend(trial, settings, names, charge):
    """Move each row in turn for as long as the score rises, saving each move."""
    score, cost = trial(settings)
    for name in names:
        for direction in (1, -1):
            moved = False
            while (value := neighbour(name, settings[name], direction)) is not None:
                if not is_sound(settings | {name: value}):
                    break
                new_score, new_cost = trial(settings | {name: value})
                if new_score - charge(new_cost) < score - charge(cost) + LEAST_GAIN:
                    break
                settings[name], score, cost, moved = value, new_score, new_cost, True
                save(trial.method, trial.level, {name: value})
            if moved:
                break
    print(f"{trial.method} at {trial.level}: {score:.3f} dB, {cost:.2f} µs", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("method", choices=constants.TABLES)
    parser.add_argument("levels", type=int, nargs="+", help="columns of the table")
    parser.add_argument("--large", help="a folder of large photographs, to use too")
    parser.add_argument("--start-from", type=int, help="a level to copy first")
    parser.add_argument("--rows", default="", help="a pattern for the rows to tune")
    parser.add_argument("--budget", type=float, default=np.inf, help="µs a pixel")
    parser.add_argument("--price", type=float, default=0.1, help="dB / ln(time) there")
    parser.add_argument("--side", type=int, default=176, help="of the crops")
    parser.add_argument("--every", type=int, default=1, help="use every n-th image")
    args = parser.parse_args()

    task, _, variant = args.method.partition("-")
    if task in ("inpaint", "deblur"):
        images = map(load, image_paths(args.folder)[:: args.every])
        trials = {25: LoopTrial(args.method, images, args.side)}
    elif variant == "camera":
        trials = {50: CameraTrial(args.method, args.large, 64 // args.every)}
    else:
        if variant in MOTIONS:
            samples = tuning_volumes(args.folder, variant)
        elif variant.endswith("-colour"):
            samples = tuning_films(args.folder, variant.split("-")[0])
        else:
            images = tuning_images(args.folder, args.side, args.every)
            images += soft_images(args.large, args.side) if args.large else []
            samples = np.array(images)[:, None]
        trials = {level: Trial(args.method, samples, level) for level in args.levels}
    rows = [
        row for row in constants.TABLES[args.method] if row not in ("level", "base")
    ]
    names = [row for row in rows if re.search(args.rows, row)]
    for level in args.levels:
        if args.start_from:
            start = constants.default_settings(args.method, args.start_from)
            save(args.method, level, {row: start[row] for row in rows})
        ascend(
            trials[level],
            constants.default_settings(args.method, level),
            names,
            lambda cost: args.price / 3 * (cost / args.budget) ** 3,
        )


if __name__ == "__main__":
    main()
