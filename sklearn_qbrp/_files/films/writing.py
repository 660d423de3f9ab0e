"""Writing a film with new frames, and with all else that its source holds."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from ..._writing import replacing
from ..frame import report_loss
from .comparing import COLOUR_TAGS, compare, tags_of
from .pixels import planar_name, pyav
from .reading import Film, Shot

CONTAINERS = {".mkv": "matroska", ".mp4": "mp4", ".mov": "mov", ".webm": "webm"}
LOSSLESS, USUAL_QUALITY = 100, 90
# Some qualities, and their constant rate factors in H.264, whose own default is 23.
_RATE_FACTORS = (1, 50, 90, 100), (51, 23, 7, 0)


class _Encoder(NamedTuple):
    name: str
    lossless: dict[str, str]
    worst: int = 0  # the highest constant rate factor, if it can be lossy
    options: dict[str, str] = {}  # noqa: RUF012
    most_bits: int = 16


# The first one that holds a film's pixels is used. Few players take H.264 over 8 bits.
_FFV1 = _Encoder("ffv1", {}, options={"level": "3", "g": "1"})
_ENCODERS = (
    _Encoder("libx264", {"qp": "0"}, 51, most_bits=8),
    _Encoder("libx264rgb", {"qp": "0"}, 51),
    _Encoder(
        "libx265",
        {"x265-params": "log-level=none:lossless=1"},
        51,
        {"x265-params": "log-level=none"},
    ),
    _Encoder(
        "libvpx-vp9", {"lossless": "1"}, 63, {"b": "0", "row-mt": "1", "cpu-used": "3"}
    ),
    _FFV1,
)


def container_of(path: Path) -> str:
    """Return FFmpeg's name for the format that a film of this name is written in."""
    if path.suffix.lower() not in CONTAINERS:
        raise ValueError(
            f"a video is written as {', '.join(CONTAINERS)}, and not as {path.name}."
        )
    return CONTAINERS[path.suffix.lower()]


def _add_video(film: Film, encoder: _Encoder, quality: int, output: Any) -> Any:
    """Add a stream for a film's frames, or raise if the encoder cannot hold them."""
    av, coding, first = pyav(), film.coding, film.first
    formats = av.Codec(encoder.name, "w").video_formats
    names = [format.name for format in formats if planar_name(format) == coding.format]
    if (
        not names
        or coding.bits > encoder.most_bits
        or (coding.shape[2] == 4 and encoder.worst)
    ):
        raise ValueError(coding.format)
    options = encoder.options | encoder.lossless
    if quality < LOSSLESS and encoder.worst:
        factor = np.interp(quality, *_RATE_FACTORS) * encoder.worst / 51
        options = encoder.options | {"crf": str(max(round(factor), 1))}
    stream = output.add_stream(encoder.name, film.rate, options)
    context, old = stream.codec_context, film.stream.codec_context
    context.height, context.width, _ = coding.shape
    context.pix_fmt = names[0]
    context.time_base = stream.time_base = Fraction(film.stream.time_base)
    if hasattr(old, "chroma_sample_location"):  # PyAV 18 has no word for it.
        context.chroma_sample_location = old.chroma_sample_location
    context.field_order = old.field_order
    for tag in COLOUR_TAGS:
        setattr(context, tag, getattr(first, tag))
    context.sample_aspect_ratio = film.pixel_aspect
    if matrix := first.side_data.get("DISPLAYMATRIX"):
        stream.set_display_matrix(np.frombuffer(matrix, np.int32).tolist())
    if encoder.name == "libx265" and output.format.name in ("mp4", "mov"):
        context.codec_tag = "hvc1"  # Apple's players take no other.
    return stream


def _add_copy(source: Any, output: Any) -> Any:
    return output.add_stream_from_template(source, opaque=True)


def _add_subrip(source: Any, output: Any) -> Any:
    """Add a stream for the text of MP4's subtitles, which no other format takes."""
    if (source.name, output.format.name) != ("mov_text", "matroska"):
        raise ValueError(source.name)
    stream = output.add_mux_stream("subrip")
    stream.time_base = source.time_base
    return stream


def _as_subrip(packet: Any) -> Any:
    """Take the text from a packet of MP4's subtitles, which begins with its length."""
    data = bytes(packet)
    text = data[2 : 2 + int.from_bytes(data[:2])]
    if len(data) > 2 + len(text) > 2:
        report_loss("The subtitles lose their styles.")
    new = pyav().Packet(text)
    for name in ("time_base", "pts", "dts", "duration"):
        setattr(new, name, getattr(packet, name))
    return new


def _first_accepted(container: str, choices: Sequence[Callable[[Any], Any]]) -> Any:
    """Return the first way of adding a stream that works in a trial, or None."""
    av = pyav()
    for add in choices:
        try:
            with av.open(io.BytesIO(), "w", container) as trial:
                if container == "matroska":  # It must have a track.
                    trial.add_stream("pcm_s16le")
                add(trial)
                trial.start_encoding()
        except (av.FFmpegError, ValueError):
            continue
        return add
    return None


class Writer:
    """Takes a film's shots in their order, each with its new pixels."""

    def __init__(self, output: Any, film: Film, quality: int) -> None:
        self._output, self._film = output, film
        self._container = container = output.format.name
        # PyAV can give pixels an aspect ratio only through H.264 and HEVC.
        is_plain = container == "matroska" and film.pixel_aspect == 1
        first = [_FFV1] if quality == LOSSLESS and is_plain else []
        choices = [partial(_add_video, film, e, quality) for e in (*first, *_ENCODERS)]
        if not (add := _first_accepted(container, choices)):
            height, width, _ = film.coding.shape
            raise ValueError(
                f"no encoder for {container} takes {width} x {height} pixels in "
                f"{film.coding.format}. Write an .mkv."
            )
        self.streams: dict[int, Any] = {}  # by the index of their source
        for source in film.container.streams:
            if source.index == film.stream.index:
                self._add(source, add(output))
            else:
                self._add_other(source)
        output.metadata.update(tags_of(film.container))
        output.set_chapters(film.container.chapters())
        self._video = self.streams[film.stream.index]
        self._durations: dict[int, int] = {}
        self.n_frames = 0

    @property
    def codec(self) -> str:
        """The name of the frames' codec."""
        return str(self._video.codec_context.codec.canonical_name)

    def _add(self, source: Any, stream: Any) -> None:
        stream.metadata.update(tags_of(source))
        stream.disposition = source.disposition
        self.streams[source.index] = stream

    def _add_other(self, source: Any) -> None:
        container, film = self._container, self._film
        name = f"{source.type} stream {source.index} ({source.name or 'unknown'})"
        choices = [partial(add, source) for add in (_add_copy, _add_subrip)]
        if source.disposition & pyav().stream.Disposition.attached_pic:
            report_loss("This is left out: the cover picture.")
        elif source.type == "data":
            # The writer makes its own tracks for the timecode and the chapters.
            is_chapters = source.name == "bin_data" and film.container.chapters()
            if "timecode" in source.metadata:
                self._output.metadata["timecode"] = source.metadata["timecode"]
            elif not is_chapters:
                report_loss(f"This is left out: the {name}.")
        elif add := _first_accepted(container, choices):
            self._add(source, add(self._output))
            if source.type == "video":
                report_loss(f"The {name} is copied as it was.")
        else:
            cure = " An .mkv takes the most." * (container != "matroska")
            report_loss(
                f"The {name} cannot be copied into {container}, and is left out.{cure}"
            )

    def copy(self, packets: list[Any]) -> None:
        """Write packets of the other streams."""
        for packet in packets:
            stream = self.streams.get(packet.stream.index)
            if stream is None:
                continue
            if packet.stream.name == "mov_text" and self._container == "matroska":
                packet = _as_subrip(packet)
            if packet.size:
                packet.stream = stream
                self._output.mux(packet)

    def encode(self, frame: Any) -> None:
        """Write a frame, or with None those that the encoder has held back."""
        for packet in self._video.encode(frame):
            packet.duration = self._durations.pop(packet.pts, 0)
            self._output.mux(packet)

    def write(self, shot: Shot, image: Array) -> None:
        """Write one shot."""
        self.copy(shot.packets)
        old, new = shot.frame, self._film.coding.encode(image)
        for name in ("pts", *COLOUR_TAGS):
            setattr(new, name, getattr(old, name))
        new.time_base = self._video.codec_context.time_base
        self._durations[old.pts] = old.duration
        self.encode(new)
        self.n_frames += 1


@contextmanager
def writing(path: Path, film: Film, quality: int, overwrite: bool) -> Iterator[Writer]:
    """Write a film, whole or not at all."""
    av, container = pyav(), container_of(path)
    # Sound may start before 0, and the frames' times must not be shifted for that.
    options = {"avoid_negative_ts": "disabled"}
    if container in ("mp4", "mov") and any(
        "." in tag for tag in film.container.metadata
    ):
        options["movflags"] = "use_metadata_tags"  # for a phone's own tags
    with replacing(path, overwrite) as file:
        try:
            with av.open(file, "w", container, container_options=options) as output:
                writer = Writer(output, film, quality)
                yield writer
                writer.encode(None)
                writer.copy(film.last_packets)
        except av.error.ArgumentError as error:
            raise ValueError(
                f"FFmpeg refused to put its streams into {container}. Write another "
                "format; an .mkv takes the most."
            ) from error
        file.flush()
        compare(Path(file.name), film, writer.n_frames, path.name)
