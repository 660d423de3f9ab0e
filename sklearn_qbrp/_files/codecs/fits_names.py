"""What the name of a FITS extension says: a picture, or something about one."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

SIGMA, VARIANCE, INVERSE_VARIANCE = "sigma", "variance", "inverse variance"
QUALITY = "quality"
_ROLES = {
    SIGMA: "ERR|ERROR|SIG|SIGMA|RMS|STD|STDEV|STDDEV|NOISE|UNC|UNCERT|UNCERTAINTY",
    VARIANCE: "VAR|VARIANCE|STAT",
    INVERSE_VARIANCE: "IVAR|INVVAR",
    QUALITY: "DQ|QUAL|QUALITY|FLAG|MASK|MSK|BPM|BADPIX|BADPIXEL",
    "other": "SEG|SEGM|SEGMENTATION|WHT|WEIGHT|WMAP|CTX|CON|CONTEXT|N?SAMP|TIME|EXP"
    "|EXPTIME|EXPOSURE|COV|COVERAGE|COVARIANCE|PSF|KERNEL|AREA|BKG|BACKG|BACKGROUND"
    "|WAVE|WAVELENGTH|.*ARR|.*WCS.*",
}
_PLAIN = "PRIMARY|SCI|SCIENCE|IMG|IMAGE|DATA|FLUX|COMPRESSED"
# Names such as SCIERR and WHTMAP join two words.
_WORDS = {
    role: re.compile(f"(?:{_PLAIN}|PIX|GROUP)?(?:{words})(?:S|MAP|IMG|IMAGE|EXT)?")
    for role, words in _ROLES.items()
}


def _words(unit: Any) -> list[str]:
    """Return the words and numbers of a name, less those that only say "picture"."""
    found = re.findall(r"[A-Z]+|\d+", unit.name.upper())
    return [word for word in found if not re.fullmatch(_PLAIN, word)]


def _role_of_word(word: str) -> str:
    return next((role for role, known in _WORDS.items() if known.fullmatch(word)), "")


def role_of(unit: Any) -> str:
    """Return what an image holds about a picture, or nothing if it is one itself."""
    return next(filter(None, map(_role_of_word, _words(unit))), "")


def _is_numbered(unit: Any) -> bool:
    return any(map(str.isdigit, _words(unit)))


def choose_pictures(units: Sequence[Any]) -> list[Any]:
    """Return the first picture, and those that are named or made like it."""
    images = [
        unit
        for unit in units
        if unit.is_image
        and sum(side > 1 for side in unit.shape[-2:]) == 2
        and all(unit.shape)
    ]
    pictures = [unit for unit in images if len(images) == 1 or not role_of(unit)]
    if images and not pictures:
        names = ", ".join(dict.fromkeys(unit.name for unit in images))
        raise ValueError(
            f"by their names, its images {names} only describe a picture. Rename the "
            "one to work on SCI, for example with astropy.io.fits.setval."
        )

    def stem(unit: Any) -> list[str]:
        is_plain = re.match(_PLAIN, unit.name.upper())
        return [] if is_plain else [word for word in _words(unit) if word.isalpha()][:1]

    def form(unit: Any) -> tuple[Any, ...]:
        return unit.shape, unit.header["BITPIX"], unit.header.get("BUNIT")

    return [
        unit
        for unit in pictures
        if stem(unit) == stem(pictures[0])
        or (_is_numbered(unit) and form(unit) == form(pictures[0]))
    ]


def companion(
    picture: Any, pictures: Sequence[Any], others: Sequence[Any], roles: Sequence[str]
) -> Any:
    """Return the image that has one of some roles for a picture, or None.

    ERR2 goes with SCI2 or CCD2, and the second ERR with the second SCI. A name with any
    further word, such as VAR_POISSON, is that of something else.
    """
    own = set(_words(picture))

    def rest(unit: Any) -> set[str]:
        return {word for word in _words(unit) if not _role_of_word(word)}

    found = [
        unit
        for unit in others
        if role_of(unit) in roles and unit.shape == picture.shape and rest(unit) <= own
    ]
    if not found:
        return None
    best = max(found, key=lambda unit: len(rest(unit)))
    alike = [unit for unit in found if unit.name == best.name]
    # These pictures could all claim it, so each must have one of its own.
    rivals = [
        other
        for other in pictures
        if other.shape == picture.shape and rest(best) <= set(_words(other))
    ]
    if len({unit.ver for unit in rivals}) == len(rivals) > 1:
        return next((unit for unit in alike if unit.ver == picture.ver), None)
    place = [other is picture for other in rivals].index(True)
    return alike[place] if len(alike) == len(rivals) else None
