"""Blurred pictures for ``deblur``, many of which are not what it is told they are."""

from functools import partial

import damage
import numpy as np
import phantoms
from scipy import ndimage, signal

from drawn import QUICK, Draw, Rule
from drawn.scenes import log_uniform, pick, scene, stored
from sklearn_qbrp import deblur
from sklearn_qbrp._constants import TUNED
from sklearn_qbrp._data.axes import Places
from sklearn_qbrp._tasks.blur.curves import Curve
from sklearn_qbrp._tasks.blur.psf import check_psf

MARGIN = 12  # pixels, which are cut off once the blur has brought in their light
INNER = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
LAYOUTS = ("grey",) * 4 + ("colour",)
SUBJECTS = ("photo",) * 8 + ("drawing", "text", "stars", "counts")


def draw_view(rng, pictures, subjects=SUBJECTS):
    sides = (64 + 2 * MARGIN, 96 + 2 * MARGIN)
    return scene(rng, pictures, LAYOUTS, subjects, sides)


def draw_blur(rng):
    """Return a blur's name, and a function from a share of its width to its kernel."""
    name = pick(rng, ("gaussian", "gaussian", "disc", "shake"))
    if name == "gaussian":
        width = rng.uniform(0.7, 2.5)
        return f"{name} {width:.1f}", lambda share: damage.gaussian(share * width)
    if name == "disc":
        radius = rng.uniform(1.5, 4.5)
        return f"{name} {radius:.1f}", lambda share: damage.disc(share * radius)
    path = rng.normal(size=(400, 2)).cumsum(axis=0).cumsum(axis=0)
    path -= np.linspace(0, 1, 400)[:, None] * path[-1] * rng.random()
    path -= path.mean(axis=0)
    reach = rng.uniform(2.5, 7)
    path *= reach / np.abs(path).max()

    def shake(share):
        counts = np.histogram2d(*(share * path.T), np.arange(-12.5, 13))[0]
        return ndimage.gaussian_filter(counts, 0.5) / counts.sum()

    return f"{name} {reach:.1f}", shake


def blurred(pixels, kernel):
    return signal.fftconvolve(pixels, kernel[..., None], "same")[INNER].clip(0)


def noisy(rng, pixels):
    """Add white noise, which one draw in eight lacks."""
    return rng.normal(pixels, log_uniform(rng, 0.5, 10) * (rng.random() > 1 / 8))


def as_jpeg(rng, pixels):
    image = pixels[..., 0] if pixels.shape[2] == 1 else pixels
    return damage.jpeg(image, int(rng.integers(55, 98))).reshape(pixels.shape)


def known(rng, pictures, shares=(1, 1), jpeg=0.0, spoil=noisy):
    """Blur a scene, and give ``deblur`` a kernel with a share of the true width.

    ``jpeg`` is the chance that the picture is compressed.
    """
    view = draw_view(rng, pictures)
    name, kernel = draw_blur(rng)
    share = rng.uniform(*shares)
    clean = view.pixels[INNER]
    image = spoil(rng, blurred(view.pixels, kernel(1)))
    if rng.random() < jpeg:
        image = as_jpeg(rng, image)
        name += ", JPEG"
    else:
        clean, image = stored(rng, clean, image)
    treat = partial(deblur, psf=kernel(share), **QUICK)
    return Draw(clean, image, treat, f"{view}, {image.dtype}, {name} x {share:.2f}")


def uneven(rng, pictures):
    """Add noise that follows the brightness, or else a map that ``deblur`` is given."""
    view = scene(rng, pictures, LAYOUTS, SUBJECTS, (128, 152))
    name, kernel = draw_blur(rng)
    soft = blurred(view.pixels, kernel(1))
    most = log_uniform(rng, 3, 15)
    if rng.random() < 0.5:
        shape = pick(rng, (soft / 255, np.sin(soft * np.pi / 255) ** 2))
        sigma = most * np.sqrt(shape + log_uniform(rng, 0.003, 0.3))
        given = "auto"
    else:
        ramp = np.indices(soft.shape[:2])[1] / soft.shape[1]
        given = most * log_uniform(rng, 0.02, 0.5) ** ramp
        sigma = given[..., None]
        name += ", a map"
    treat = partial(deblur, psf=kernel(1), sigma=given, **QUICK)
    return Draw(view.pixels[INNER], rng.normal(soft, sigma), treat, f"{view}, {name}")


def with_grain(rng, pixels):
    width = rng.uniform(0.4, 1.2)
    grain = ndimage.gaussian_filter(rng.normal(size=pixels.shape), (width, width, 0))
    return pixels + grain * log_uniform(rng, 2, 10) / grain.std()


def unequal_channels(rng, pictures):
    """Give each colour a noise of its own, which ``deblur`` may be told."""
    view = scene(rng, pictures, ("colour",), ("photo",), (88, 100))
    name, kernel = draw_blur(rng)
    sigma = log_uniform(rng, 0.3, 15, 3)
    image = rng.normal(blurred(view.pixels, kernel(1)), sigma)
    treat = partial(deblur, psf=kernel(1), sigma=pick(rng, ("auto", sigma)), **QUICK)
    return Draw(view.pixels[INNER], image, treat, f"{view}, {name}")


def already_sharp(rng, pictures):
    view = draw_view(rng, pictures, ("photo",) * 4 + ("drawing", "text"))
    name, kernel = draw_blur(rng)
    clean = view.pixels[INNER]
    clean, image = stored(rng, clean, rng.normal(clean, log_uniform(rng, 1, 10)))
    treat = partial(deblur, psf=kernel(1), **QUICK)
    return Draw(clean, image, treat, f"{view}, {image.dtype}, {name}")


def wrong_shape(rng, pictures):
    """Give a kernel with a haze that the blur lacks, as a microscope's model may."""
    view = draw_view(rng, pictures, ("photo", "photo", "stars", "counts"))
    light = view.pixels
    if rng.random() < 0.5:  # Only the brightest parts shine, on a black ground.
        light = (light - np.quantile(light, rng.uniform(0.6, 0.95))).clip(0)
    light = light * log_uniform(rng, 300, 3e4) / max(light.max(), 1) + 1
    name, kernel = draw_blur(rng)
    haze = rng.uniform(0.1, 0.4)
    psf = (1 - haze) * kernel(1) + haze * damage.gaussian(rng.uniform(3, 5))
    counts = 1.0 * rng.poisson(blurred(light, kernel(1)))
    treat = partial(deblur, psf=psf, **QUICK)
    return Draw(light[INNER], counts, treat, f"{view}, {name}")


def off_centre(rng, pictures):
    """Blur by a kernel that also shifts the picture."""
    view = draw_view(rng, pictures)
    name, kernel = draw_blur(rng)
    psf = ndimage.shift(kernel(1), rng.integers(-4, 5, 2), order=0)
    image = noisy(rng, blurred(view.pixels, psf / psf.sum()))
    treat = partial(deblur, psf=psf, **QUICK)
    return Draw(view.pixels[INNER], image, treat, f"{view}, {name}")


def photons(rng, pictures):
    view = draw_view(rng, pictures, ("photo", "photo", "stars", "counts"))
    name, kernel = draw_blur(rng)
    peak = log_uniform(rng, 5, 5000)
    light = view.pixels * peak / 255
    counts = 1.0 * rng.poisson(blurred(light, kernel(1)))
    treat = partial(deblur, psf=kernel(1), **QUICK)
    return Draw(light[INNER], counts, treat, f"{view}, {name}, {peak:.0f} photons")


def gamma(rng, pictures):
    view = draw_view(rng, pictures)
    name, kernel = draw_blur(rng)
    tones = 255 * blurred((view.pixels / 255) ** 2.2, kernel(1)) ** (1 / 2.2)
    clean, image = stored(rng, view.pixels[INNER], noisy(rng, tones), ("uint8",))
    treat = partial(deblur, psf=kernel(1), gamma=pick(rng, (2.2, "srgb")), **QUICK)
    return Draw(clean, image, treat, f"{view}, {name}")


def clipped(rng, pictures):
    """Overexpose a photograph, or light some lamps in it."""
    view = draw_view(rng, pictures, ("photo",))
    name, kernel = draw_blur(rng)
    light = view.pixels.copy()
    if rng.random() < 0.5:
        light *= 255 / max(np.quantile(light, rng.uniform(0.7, 0.97)), 1)
    else:
        for row, column in rng.integers(MARGIN, 70, (rng.integers(1, 6), 2)):
            light[row : row + 3, column : column + 3] = log_uniform(rng, 1e3, 1e4)
        name += ", lamps"
    image = noisy(rng, blurred(light, kernel(1)))
    clean, image = stored(rng, light[INNER].clip(0, 255), image, ("uint8",))
    treat = partial(deblur, psf=kernel(1), **QUICK)
    return Draw(clean, image, treat, f"{view}, {name}")


def faulty(rng, pictures, fault):
    """Spoil some pixels. They are to stay as they are, and so have no error."""
    view = draw_view(rng, pictures, ("photo",) * 3 + ("stars", "counts"))
    name, kernel = draw_blur(rng)
    clean = view.pixels[INNER].copy()
    image = noisy(rng, blurred(view.pixels, kernel(1)))
    spoilt = np.zeros(image.shape, bool)
    if fault == "hot pixels":
        spoilt[rng.random(image.shape[:2]) < log_uniform(rng, 3e-4, 3e-3)] = True
        image[spoilt] += log_uniform(rng, 30, 500, spoilt.sum())
    elif fault == "dead lines":
        lines = pick(rng, (spoilt, spoilt.swapaxes(0, 1)))
        lines[rng.integers(3, 60, rng.integers(1, 4))] = True
        image[spoilt] = pick(rng, (0, 255))
    else:
        top, left, height, width = rng.integers(4, 36, 4)
        spoilt[top : top + height, left : left + width] = True
    clean[spoilt] = image[spoilt]

    def treat(image):
        given = np.ma.MaskedArray(image, spoilt) if fault == "mask" else image
        return np.ma.getdata(deblur(given, kernel(1), **QUICK))

    return Draw(clean, image, treat, f"{view}, {name}")


def saturated_stars(rng, _):
    """Overexpose a few stars, and measure the error only away from them."""
    sky = np.full((120, 120, 1), rng.uniform(20, 500))
    sky[tuple(rng.integers(120, size=(2, 25)))] += log_uniform(rng, 1e3, 5e4, (25, 1))
    sky[tuple(rng.integers(18, 102, (2, 3)))] += log_uniform(rng, 1e6, 2e7, (3, 1))
    kernel = damage.gaussian(rng.uniform(1, 2.2))
    counts = rng.poisson(blurred(sky, kernel)).clip(max=65535).astype(np.uint16)
    near = ndimage.maximum_filter(counts == 65535, 9)

    def treat(image):
        return np.where(near, image, deblur(image, kernel, **QUICK))

    return Draw(np.where(near, counts, sky[INNER]), counts, treat, "stars")


def sharp_stars(rng, pictures):
    """Blur points so little that they look like hot pixels."""
    sky = np.full((88, 88, 1), rng.uniform(5, 100))
    sky[tuple(rng.integers(88, size=(2, 15)))] += log_uniform(rng, 100, 3e4, (15, 1))
    kernel = damage.gaussian(rng.uniform(0.4, 1))
    counts = 1.0 * rng.poisson(blurred(sky, kernel))
    return Draw(sky[INNER], counts, partial(deblur, psf=kernel, **QUICK), "stars")


def volume(rng, _):
    """Count the photons of a small volume, whose planes may lie far apart."""
    paint = pick(rng, (phantoms.volume, phantoms.filaments))
    shape = (int(rng.integers(6, 17)), 40, 40)
    peak = log_uniform(rng, 20, 5000)
    light = paint(rng, shape, int(rng.integers(1, 4)))[..., 0].clip(0) * peak / 255
    widths = rng.uniform(0.8, 1.8, 2)[[0, 1, 1]]
    inner = np.s_[:, 4:-4, 4:-4]
    counts = 1.0 * rng.poisson(ndimage.gaussian_filter(light, widths)[inner])
    psf = widths * pick(rng, (1, rng.uniform(0.8, 1.3)))
    treat = partial(deblur, psf=psf, depth_axis=0, **QUICK)
    return Draw(light[inner], counts, treat, f"{paint.__name__}, {peak:.0f} photons")


def too_weak(rng, pictures):
    """Ask for far less smoothing than the noise needs."""
    draw = known(rng, pictures)
    strength = log_uniform(rng, 0.05, 0.7)
    treat = partial(draw.treat, strength=strength)
    return draw._replace(treat=treat, about=f"{draw.about}, strength {strength:.2f}")


def draw_measured(rng, fault):
    """Return a blur's name, its kernel, and that as it was measured."""
    name, kernel = draw_blur(rng)
    cut = rng.integers(0, 10)  # A kernel may well touch the edges of its array.
    true = kernel(1)[cut : 25 - cut, cut : 25 - cut]
    if not true.any():
        true = kernel(1)
    true = true / true.sum()
    psf = true
    if fault == "noise" or (fault and rng.random() < 0.5):
        psf = rng.normal(true, true.max() * log_uniform(rng, 0.002, 0.1))
    if fault == "noise" and rng.random() < 0.5:
        psf = psf.clip(0)
    if fault == "pedestal":
        psf = psf + true.max() * log_uniform(rng, 0.002, 2)
    if fault == "corner":
        psf = np.fft.ifftshift(psf)
    return name, true, psf


def measured(rng, pictures, fault=None):
    """Give a kernel with a fault. Only the rules that mend one may be switched off."""
    name, true, psf = draw_measured(rng, fault)
    view = draw_view(rng, pictures, ("photo",))
    image = noisy(rng, blurred(view.pixels, true))
    return Draw(
        view.pixels[INNER],
        image,
        partial(deblur, psf=psf, **QUICK),
        f"{view}, {name} in {len(psf)} pixels",
        probe=lambda _: [check_psf(psf, Places(None, None), 1)],
    )


KINDS = {
    "blur-exact": known,
    "blur-too-wide": partial(known, shares=(1.1, 1.6), jpeg=0.3),
    "blur-too-narrow": partial(known, shares=(0.6, 0.9), jpeg=0.3),
    "blur-already-sharp": already_sharp,
    "blur-wrong-shape": wrong_shape,
    "blur-off-centre": off_centre,
    "blur-jpeg": partial(known, jpeg=1),
    "blur-photons": photons,
    "blur-gamma": gamma,
    "blur-clipped": clipped,
    "blur-saturated-stars": saturated_stars,
    "blur-hot-pixels": partial(faulty, fault="hot pixels"),
    "blur-dead-lines": partial(faulty, fault="dead lines"),
    "blur-masked": partial(faulty, fault="mask"),
    "blur-sharp-stars": sharp_stars,
    "blur-uneven": uneven,
    "blur-correlated": partial(known, spoil=with_grain),
    "blur-channels": unequal_channels,
    "blur-volume": volume,
    "blur-too-weak": too_weak,
    "psf-sound": measured,
    "psf-noisy": partial(measured, fault="noise"),
    "psf-pedestal": partial(measured, fault="pedestal"),
    "psf-corner": partial(measured, fault="corner"),
}


def rule(kinds, off):
    return Rule([f"blur-{kind}" for kind in kinds.split()], off)


def without_terms(*indices):
    """Hold some parameters of the spectrum's model at the means of their priors."""
    priors = np.array(TUNED.misfit.priors, float)
    priors[indices, 1] = 1e-3
    return {"misfit.priors": priors}


def nothing(images, *_):
    return np.zeros(images.shape, bool)


BLUR = "sklearn_qbrp._tasks.blur"
PICTURE = f"{BLUR}.picture"
RULES = {
    # The data step, and its model of the noise
    "blur-rim": rule("off-centre", {"deblurring.rim": [0, 0, 0, 0]}),
    "blur-most-doubt": rule("exact", {"deblurring.most_doubt": 1e30}),
    "blur-noise-map": rule(
        "uneven", {f"{PICTURE}.levels_at": lambda *a: np.ones(a[2])}
    ),
    "blur-least-share": rule("uneven", {"deblurring.least_share": 1e-4}),
    "blur-correlated-margin": rule("correlated", {"deblurring.correlated": 1}),
    "blur-believed-spectrum": rule(
        "exact", {f"{PICTURE}._without_texture": lambda power: power}
    ),
    "blur-photon-curve": rule(
        "photons", {f"{PICTURE}.choose_curve": lambda *_: (Curve(), None)}
    ),
    "blur-keep-light": rule("photons", {"deblurring.light_change": [0, 0]}),
    # Pixels that no blur made
    "blur-hot-pixels": rule("hot-pixels", {f"{PICTURE}.find_hot_pixels": nothing}),
    "blur-noise-is-not-hot": rule("photons", {"unseen.high": 0}),
    "blur-dead-lines": rule("dead-lines", {f"{PICTURE}.find_dead_lines": nothing}),
    "blur-smooth-fill": rule(
        "masked saturated-stars", {f"{PICTURE}.fill_smoothly": lambda *_: None}
    ),
    "blur-clipping": rule("clipped saturated-stars", {"unseen.least_clipped": np.inf}),
    "blur-clipping-slack": rule("clipped", {"deblurring.clipping_slack": 0}),
    "blur-least-clipped": rule("wrong-shape", {"unseen.least_clipped": 1}),
    # The spectrum
    "blur-narrowing": rule("too-wide already-sharp", {"misfit.widths": [1]}),
    "blur-narrowing-cost": rule("exact too-wide", {"misfit.narrowing_cost": 0}),
    "blur-error-cost": rule("already-sharp", {"misfit.error_cost": 0}),
    "blur-scene-softness": rule("already-sharp", without_terms(2)),
    "blur-scene-anisotropy": rule("too-wide", without_terms(3, 4, 5, 6)),
    "blur-jpeg-blocks": rule("jpeg", {"misfit.of_jumps": 0}),
    "blur-chance-blocks": rule("exact", {"misfit.sure": 0}),
    # The second attempt
    "blur-overdone": rule("too-wide too-weak", {"overdoing.tolerance": np.inf}),
    "blur-keep-rough-kernel": rule("too-weak", {"overdoing.smooth": np.inf}),
    "blur-missed-fit": rule("wrong-shape", {"overdoing.missed": np.inf}),
    # A measured kernel
    "psf-pedestal": Rule(["psf-pedestal"], {"psf.least_pedestal": np.inf}),
    "psf-corner": Rule(["psf-corner"], {"psf.tighter": 0}),
    "psf-cleaning": Rule(["psf-noisy"], {"psf.noisy": 1e30}),
    "psf-faint-rim": Rule(["psf-noisy"], {"psf.faint": TUNED.psf.sure}),
    "psf-smooth-edges": Rule(["psf-corner"], {"psf.turns": 0}),
}
