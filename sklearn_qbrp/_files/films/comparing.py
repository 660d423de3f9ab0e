"""Opening a written film again, to see what it lacks of its source."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ..frame import report_loss
from .pixels import pyav
from .reading import Film, open_film

COLOUR_TAGS = ("color_range", "color_primaries", "color_trc", "colorspace")
# Tags that describe the old encoding, by their start.
_STALE = (
    *("BPS", "DURATION", "ENCODER", "NUMBER_OF_", "_STATISTICS_", "ALPHA_MODE"),
    *("MAJOR_BRAND", "MINOR_VERSION", "COMPATIBLE_BRANDS"),
)
# What a frame may carry beside its pixels.
_SIDE_DATA = {
    "A53_CC": "the closed captions",
    "DOVI_RPU_BUFFER": "Dolby Vision's metadata",
    "DYNAMIC_HDR_PLUS": "HDR10+'s metadata",
    "MASTERING_DISPLAY_METADATA": "the HDR mastering display",
    "CONTENT_LIGHT_LEVEL": "the HDR light level",
    "ICC_PROFILE": "the ICC profile",
    "SPHERICAL": "the mark of a 360-degree video",
    "STEREO3D": "the mark of a 3-D video",
}
_UNSPECIFIED, _PROGRESSIVE = 2, 1  # codes of a colour tag, and of the field order


def tags_of(source: Any) -> dict[str, str]:
    """Return the tags of a film or a stream that still hold for new frames."""
    tags = source.metadata.items()
    return {key: value for key, value in tags if not key.upper().startswith(_STALE)}


def _facts(film: Film) -> dict[str, Any]:
    """Name what a film says beside its frames. A false value says nothing."""
    first, container = film.first, film.container
    has_alpha = "ALPHA_MODE" in map(str.upper, film.stream.metadata)
    is_interlaced = film.stream.codec_context.field_order > _PROGRESSIVE
    facts = {
        "the rotation": first.rotation,
        "the pixels' aspect ratio": round(float(film.pixel_aspect) - 1, 2),
        "the field order": is_interlaced or first.interlaced_frame,
        "the alpha": has_alpha or film.coding.shape[2] == 4,
        "the chapters": len(container.chapters()),
        "the attachments": len(container.streams.attachments),
    }
    for name in COLOUR_TAGS[1:] if film.coding.to_yuv is not None else COLOUR_TAGS[1:3]:
        code = getattr(first, name)
        facts[f"the colour tag {name}"] = code * (code != _UNSPECIFIED)
    facts["the full range of the samples"] = (
        film.coding.black[0] == 0 and film.coding.to_yuv is not None
    )
    for kind in first.side_data.keys():  # noqa: SIM118
        facts[_SIDE_DATA.get(kind.name, "")] = kind.name in _SIDE_DATA
    # A format may keep a tag with another stream, or in capitals.
    for part in (container, film.stream):
        for key in sorted(map(str.lower, tags_of(part))):
            facts[f"the tag {key}"] = key not in (
                "language",
                "handler_name",
                "vendor_id",
            )
    return facts


def compare(written: Path, source: Film, n_frames: int, name: str) -> None:
    """Raise if frames are missing, and report all else that is."""
    with open_film(written, None) as film:
        found, index = _facts(film), film.stream.index
    with written.open("rb") as file, pyav().open(file) as container:
        count = sum(p.size > 0 for p in container.demux(container.streams[index]))
    if count != n_frames:
        raise ValueError(
            f"{name} was not written, since it had {count} frames, and not {n_frames}. "
            "Write another format, and please report this."
        )
    facts = _facts(source).items()
    if lost := [fact for fact, value in facts if value and found.get(fact) != value]:
        report_loss(f"This is left out: {', '.join(lost)}.")
