"""From the planes of a video frame to an image, and back without any loss."""

from __future__ import annotations

import re
from typing import Any, NamedTuple, Self

import numpy as np

from ..._arrays import Array, Floats
from ..frame import require

# The weights of red and blue in the luma, by the code of the matrix in H.273.
_WEIGHTS = {1: (0.2126, 0.0722), 9: (0.2627, 0.0593), 10: (0.2627, 0.0593)}
_BT601 = (0.299, 0.114)
_FULL_RANGE = 2
# By the pixels down and across that share a sample of the chroma.
_SUBSAMPLING = {
    (1, 1): 444,
    (1, 2): 422,
    (2, 2): 420,
    (2, 1): 440,
    (1, 4): 411,
    (4, 4): 410,
}
_PLANAR = re.compile(r"(gray|gbra?p|yuv[aj]?4\d\dp)(\d+le)?")


def pyav() -> Any:
    """Import the library."""
    return require("av", "A video")


def _steps(format: Any) -> tuple[int, int]:
    """Return how many rows and columns share a sample of the chroma."""
    return 16 // format.chroma_height(16), 16 // format.chroma_width(16)


def planar_name(format: Any) -> str:
    """Name the format that has the same samples, each kind in a plane of its own."""
    bits = max(8, *(component.bits for component in format.components))
    has_alpha = any(component.is_alpha for component in format.components)
    if format.is_bayer or re.search(r"f\d\d|xyz", format.name) or bits > 16:
        return ""
    if format.is_rgb or format.has_palette:
        name = "gbrap" if has_alpha and not format.has_palette else "gbrp"
    elif len(format.components) == 1:
        name = "gray"
    else:
        name = f"yuv{'a' * has_alpha}{_SUBSAMPLING[_steps(format)]}p"
    return name + f"{bits}le" * (bits > 8)


def _planes(frame: Any) -> list[Array]:
    """Return views of a planar frame's components: YUV or RGB, and then any alpha."""
    planes = []
    for component in frame.format.components:
        plane, dtype = (
            frame.planes[component.plane],
            "<u2" if component.bits > 8 else "u1",
        )
        rows = np.frombuffer(plane, dtype).reshape(plane.height, -1)
        planes.append(rows[:, : plane.width])
    return planes


def _means(plane: Array, steps: tuple[int, int]) -> Array:
    """Average over blocks of pixels."""
    lacking = [(0, -side % step) for side, step in zip(plane.shape, steps, strict=True)]
    plane, (down, across) = np.pad(plane, lacking, "edge"), steps
    return np.mean([plane[i::down, j::across] for i, j in np.ndindex(steps)], axis=0)


class Coding(NamedTuple):
    """How a film holds its pixels. YUV becomes RGB in floats, and is never clipped."""

    format: str  # planar
    bits: int
    shape: tuple[int, int, int]  # of an image
    to_yuv: Floats | None  # (3, 3)
    black: Floats  # in YUV

    @classmethod
    def of(cls, frame: Any) -> Self:
        """Take it from a frame."""
        name = planar_name(frame.format)
        if not name:
            raise ValueError(
                f"its pixels are {frame.format.name}, which is not supported. Convert "
                "it first: ffmpeg -i FILM -c:v ffv1 -pix_fmt gbrp16le film.mkv"
            )
        components = pyav().VideoFormat(name).components
        bits = components[0].bits
        red, blue = _WEIGHTS.get(frame.colorspace, _BT601)
        luma = np.array([red, 1 - red - blue, blue])
        chroma = (np.eye(3)[[2, 0]] - luma) / (2 - 2 * luma[[2, 0], None])
        to_yuv, black = np.vstack([luma, chroma]), np.array([0, 128, 128]) << bits - 8
        if frame.color_range != _FULL_RANGE:
            to_yuv *= (np.array([[219], [224], [224]]) << bits - 8) / (2**bits - 1)
            black[0] = 16 << bits - 8
        shape = (frame.height, frame.width, len(components))
        return cls(name, bits, shape, to_yuv if name.startswith("yuv") else None, black)

    def decode(self, frames: list[Any]) -> Array:
        """Return frames as images (n, H, W, C), in the units of their samples."""
        whole = np.uint8 if self.bits == 8 else np.uint16
        dtype = whole if self.to_yuv is None else np.float32
        images = np.empty((len(frames), *self.shape), dtype)
        height, width, _ = self.shape
        for frame, image in zip(frames, images, strict=True):
            if (frame.height, frame.width, planar_name(frame.format)) != (
                height,
                width,
                self.format,
            ):
                raise ValueError(
                    "its frames change their size or their format. Cut it there, or "
                    "convert it first: ffmpeg -i FILM -c:v ffv1 film.mkv"
                )
            is_planar = _PLANAR.fullmatch(frame.format.name)
            planes = _planes(frame if is_planar else frame.reformat(format=self.format))
            down, across = _steps(frame.format)
            for index, plane in enumerate(planes):
                if plane.shape != (height, width):
                    plane = plane.repeat(down, 0).repeat(across, 1)[:height, :width]
                image[..., index] = plane
            if self.to_yuv is not None:
                to_rgb = np.linalg.inv(self.to_yuv).T.astype(np.float32)
                image[..., :3] = (
                    image[..., :3] - self.black.astype(np.float32)
                ) @ to_rgb
        return images

    def encode(self, image: Array) -> Any:
        """Return an image (H, W, C) as a new frame."""
        frame = pyav().VideoFrame(self.shape[1], self.shape[0], self.format)
        channels = list(np.moveaxis(image, 2, 0))
        if self.to_yuv is not None:
            yuv = np.tensordot(self.to_yuv.astype(np.float32), image[..., :3], (1, 2))
            channels[:3] = yuv + self.black[:, None, None].astype(np.float32)
        for plane, values in zip(_planes(frame), channels, strict=True):
            if plane.shape != values.shape:
                values = _means(values, _steps(frame.format))
            plane[:] = np.rint(values, dtype=np.float32).clip(0, 2**self.bits - 1)
        return frame
