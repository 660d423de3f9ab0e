"""Reading a film's frames in order, and refusing one that is damaged."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from ..frame import check_pixel_count, report_loss
from .pixels import Coding, pyav

# A playlist, or the like, would lead to other files.
_CONTAINERS = "mov,matroska,avi,mpeg,mpegts,flv,asf,ogg,mxf,nut,yuv4mpegpipe"
# Their times are those of a clock that was already running.
_WITH_A_CLOCK = ("mpeg", "mpegts", "flv")
_USUAL_RATE = 25
_SLACK = 0.1  # seconds by which the streams may end before the header says


class Shot(NamedTuple):
    """A frame, and the packets of the other streams that came before it."""

    frame: Any
    packets: list[Any]


def _damaged(cause: object) -> ValueError:
    return ValueError(
        f"this video is damaged ({cause}). To save what is left of it: ffmpeg -i FILM "
        "-map 0 -dn -c:v ffv1 mended.mkv"
    )


@contextmanager
def _heeding_the_log() -> Iterator[None]:
    """Raise at what FFmpeg only logs: a part that it skips, or a wrong checksum.

    The log is on for this moment alone, since a codec's threads can hang in it.
    """
    logging = pyav().logging
    level, skips = logging.get_level(), logging.get_skip_repeated()
    logging.set_skip_repeated(False)
    logging.set_level(logging.ERROR)
    try:
        with logging.Capture() as lines:
            yield
    finally:
        logging.set_level(level)
        logging.set_skip_repeated(skips)
    for _, source, message in lines:
        if source.startswith("matroska") or "CRC mismatch" in message:
            raise _damaged(message.strip(" !\n"))


class Film:
    """An open film. Its ``shots`` can be read once."""

    def __init__(self, container: Any, max_pixels: int | None) -> None:
        cover = pyav().stream.Disposition.attached_pic
        videos = [s for s in container.streams.video if not s.disposition & cover]
        if not videos or videos[0].codec_context is None:
            raise ValueError("it holds no video that can be decoded.")
        self.container, self.stream = container, videos[0]
        self.rate = Fraction(self.stream.guessed_rate or _USUAL_RATE)
        decoder = self.stream.codec_context
        check_pixel_count(decoder.width * decoder.height, max_pixels)
        # Decoders would otherwise paint over the damage.
        decoder.options = {"err_detect": "crccheck+explode"}
        self.is_lossless = decoder.codec.lossless and not decoder.codec.lossy
        self.last_packets: list[Any] = []  # those that follow the last frame
        shots = self._decode()
        first = next(shots)
        self.first, self.coding = first.frame, Coding.of(first.frame)
        self.shots = chain([first], shots)

    @property
    def pixel_aspect(self) -> Fraction:
        """The width of a pixel over its height."""
        decoder = self.stream.codec_context
        return Fraction(
            self.stream.sample_aspect_ratio or decoder.sample_aspect_ratio or 1
        )

    @property
    def n_frames(self) -> int:
        """The number of frames, as far as the header tells; 0 if it does not."""
        seconds = (self.container.duration or 0) / pyav().time_base
        return int(self.stream.frames or round(seconds * self.rate))

    def _whole_packets(self) -> Iterator[Any]:
        """Yield the packets of all streams, and raise if the film was cut short.

        Its reader takes that for the end.
        """
        container, stream = self.container, self.stream
        start = (container.start_time or 0) / pyav().time_base
        origin = start if container.format.name in _WITH_A_CLOCK else 0
        packets, n_frames, end = container.demux(), 0, 0.0
        while True:
            with _heeding_the_log():
                packet = next(packets, None)
            if packet is None:
                break
            if packet.is_corrupt:
                raise _damaged(f"a part of its {packet.stream.type} is incomplete")
            is_frame = packet.stream.index == stream.index
            n_frames += is_frame and packet.size > 0
            for name in ("dts", "pts"):
                if (time := getattr(packet, name)) is not None:
                    length = float(
                        (packet.duration or 0) * packet.time_base or 1 / self.rate
                    )
                    end = max(end, float(time * packet.time_base) + length)
                    setattr(packet, name, time - round(origin / packet.time_base))
            yield packet
        if container.format.name.startswith(("mov", "avi")):
            listed = sum(entry.size > 0 for entry in stream.index_entries)
            if n_frames < listed:
                raise _damaged(f"it has {n_frames} of its {listed} frames")
        # An AVI file's index is at its end, and is lost with it.
        if container.format.name == "avi":
            promised = float(stream.frames * stream.time_base)
            if end < promised - _SLACK:
                raise _damaged(f"it ends after {end:.2f} of {promised:.2f} seconds")

    def _decode(self) -> Iterator[Shot]:
        av, last = pyav(), None
        step = max(round(1 / (self.rate * Fraction(self.stream.time_base))), 1)
        # AVI notes only the order in which frames are stored.
        is_avi = self.container.format.name == "avi"
        has_no_times = is_avi and self.stream.codec_context.has_b_frames
        try:
            for packet in self._whole_packets():
                if packet.stream.index != self.stream.index:
                    self.last_packets += [packet] if packet.size else []
                    continue
                with _heeding_the_log():
                    frames = packet.decode()
                for frame in frames:
                    if frame.is_corrupt:
                        raise _damaged("a frame has errors")
                    if has_no_times or frame.pts is None:
                        frame.pts = 0 if last is None else last + step
                    elif last is not None and frame.pts <= last:
                        report_loss("Frames whose times ran backwards got new ones.")
                        frame.pts = last + step
                    last = frame.pts
                    packets, self.last_packets = self.last_packets, []
                    yield Shot(frame, packets)
        except av.FFmpegError as error:
            raise _damaged(error.strerror) from error
        if last is None:
            raise _damaged("it has no frame")


@contextmanager
def open_film(path: Path, max_pixels: int | None) -> Iterator[Film]:
    """Open a film, whose frames may each have so many pixels."""
    av = pyav()
    options = {"format_whitelist": _CONTAINERS}
    with path.open("rb") as file, ExitStack() as stack:
        try:
            with _heeding_the_log():
                container = stack.enter_context(
                    av.open(file, container_options=options)
                )
        except av.FFmpegError as error:
            raise ValueError(
                f"this video cannot be opened ({error.strerror}). It is damaged, or "
                "its recording was cut short."
            ) from error
        yield Film(container, max_pixels)
