"""The ``qbrp`` command's arguments. Nothing heavy is imported until they are valid."""

from __future__ import annotations

import argparse
import io
import math
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from ._version import __version__

_BAD_ARGUMENTS = 2  # as argparse has it
_SIGNALLED = 128  # The shell's status is this plus the signal's number.
_FORMATS = (
    *("png", "jpg", "jpeg", "tif", "tiff", "webp", "avif", "jxl"),
    *("gif", "bmp", "pnm", "pbm", "pgm", "ppm"),
    *("nii", "nii.gz", "fits", "fits.gz", "fits.fz", "mrc", "npy"),
    *("mkv", "mp4", "mov", "webm"),
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Refuse arguments, among which may be a file of any name."""
        from ._command.reporting import printable

        super().error(printable(message))


class _Given(argparse.Action):
    """Stores a value, and that the user gave it."""

    def __call__(
        self, _: object, args: object, value: object, __: object = None
    ) -> None:
        setattr(args, self.dest, value)
        setattr(args, f"{self.dest}_given", True)


def _level(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of 0 or more")
    return value


def _count(text: str) -> int:
    with suppress(ValueError):
        if (value := float(text)) >= 1 and value.is_integer():
            return int(value)
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")


def _quality(text: str) -> int:
    if (value := _count(text)) > 100:
        raise argparse.ArgumentTypeError(f"{text!r} is not from 1 to 100")
    return value


def _sigma(text: str) -> str | list[float]:
    if text == "auto":
        return text
    values = [_level(part) for part in text.split(",")]
    if len(values) not in (1, 3):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not one number such as 7.5, or three such as 8,6,9"
        )
    return values


def _strength(text: str) -> float | list[float]:
    values = [_level(part) for part in text.split(",")]
    if len(values) > 2:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not one number such as 0.7, or luma and chroma such as 0,1"
        )
    return values if len(values) == 2 else values[0]


def _widths(text: str) -> list[float]:
    values = [_level(part) for part in text.split(",")]
    if len(values) == 2 and "." not in text:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not clear. Write {text.replace(',', '.')} for one width, "
            f"or {values[0]},{values[1]} for two"
        )
    if len(values) > 3:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not one width such as 1.5, two such as 1.0,2.0, or three"
        )
    return values * 2 if len(values) == 1 else values


def _gamma(text: str) -> float | str:
    if text.lower() == "srgb":
        return "srgb"
    with suppress(ValueError):
        if 1 <= float(text) <= 4:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not srgb, or a power from 1 to 4")


def _add_inputs(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("inputs", nargs="+", type=Path, metavar="INPUT", help="files or folders")
    add("--overwrite", action="store_true", help="replace files that exist")
    add(
        "--max-pixels",
        type=_count,
        default=500_000_000,
        help="refuse larger files (default: 500 million)",
    )


def _add_stack(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "--stack",
        choices=("planes", "volume", "video", "bands"),
        help="what the frames of a file are, if it does not say (default: planes, "
        "each treated alone; given, that holds for every file)",
    )


def _add_noise_kind(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--noise-kind",
        choices=("auto", "jpeg", "periodic", "rician", "speckle"),
        default="auto",
        help="jpeg is blocks and ringing; periodic removes every regular pattern too; "
        "rician is for MRI magnitudes, and speckle for radar",
    )


def _add_batch(command: argparse.ArgumentParser, sigma: str) -> None:
    """Add what the commands that treat files share, with a default for --sigma."""
    _add_inputs(command)
    _add_stack(command)
    command.set_defaults(strength=1.0, sigma_given=False, verbose=sys.stderr.isatty())
    add = command.add_argument
    add(
        "-o",
        "--output",
        required=True,
        help="a file, whose extension chooses the format, or a folder",
    )
    add(
        "--format",
        type=lambda text: text.lower().removeprefix("."),
        choices=_FORMATS,
        metavar="FORMAT",
        help=f"what to write into a folder: {', '.join(_FORMATS)} (default: as read)",
    )
    add(
        "--quality",
        type=_quality,
        help="1 to 100, where the format can be lossy; 100 is lossless (default: by "
        "the input)",
    )
    add(
        "--depth", choices=("8", "16", "float"), help="of the result (default: as read)"
    )
    add(
        "--skip-existing",
        action="store_true",
        help="pass over inputs whose result exists, to resume a batch",
    )
    level = command.add_mutually_exclusive_group()
    level.add_argument(
        "--sigma",
        type=_sigma,
        action=_Given,
        default=sigma,
        help=f"white noise in the file's own units, R,G,B, or auto (default: {sigma})",
    )
    level.add_argument(
        "--noise", type=Path, metavar="PROFILE", help="a profile from `qbrp noise -o`"
    )
    level.add_argument(
        "--sigma-map",
        type=Path,
        metavar="FILE",
        help="sigma at each pixel: a picture, a stack, a .npy array, or a .txt or "
        ".csv table",
    )
    _add_noise_kind(command)
    add(
        "--stripes",
        choices=("columns", "rows", "both"),
        help="first remove an offset in each such line, and mend the dead ones",
    )
    add(
        "--hot-pixels", action="store_true", help="first fill stuck pixels and impulses"
    )
    add(
        "--preset",
        choices=("fast", "balanced", "best", "paper"),
        default="balanced",
        help="(default: balanced)",
    )
    add("--rank", type=_count, help="the most directions kept in a group")
    add("--patch-size", type=_count, help="the side of a patch")
    add("--threads", type=_count, help="(default: all cores)")
    add(
        "--compare",
        action="store_true",
        help="also write before and after side by side, as NAME.compare.png",
    )


def _add_denoising(command: argparse.ArgumentParser) -> None:
    _add_batch(command, "auto")
    command.add_argument(
        "--strength",
        type=_strength,
        help="scales the noise (default: 1); as LUMA,CHROMA, 0,1 removes colour noise",
    )


def _denoise(command: argparse.ArgumentParser) -> None:
    _add_denoising(command)
    command.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="denoise OME-Zarr stores on the Dask cluster that has this address",
    )


def _upscale(command: argparse.ArgumentParser) -> None:
    _add_denoising(command)
    command.add_argument(
        "--factor", type=_level, default=2.0, help="from 1 to 4 (default: 2)"
    )


def _inpaint(command: argparse.ArgumentParser) -> None:
    _add_batch(command, "0")
    command.add_argument(
        "--mask",
        type=Path,
        help="a picture or a stack of the same size, white where pixels are missing "
        "and black elsewhere (default: fill the pixels that have no data)",
    )
    command.add_argument(
        "--invert-mask",
        action="store_true",
        help="fill the pixels that the mask would keep, and keep the others",
    )


def _deblur(command: argparse.ArgumentParser) -> None:
    _add_batch(command, "auto")
    blur = command.add_mutually_exclusive_group(required=True)
    blur.add_argument(
        "--psf",
        type=Path,
        metavar="FILE",
        help="the blur of one point: a picture, a stack, a .npy array, or a .txt or "
        ".csv table; or auto, to find it",
    )
    blur.add_argument(
        "--gaussian",
        type=_widths,
        metavar="WIDTH",
        help="the standard deviation of a Gaussian blur in pixels, or Y,X or Z,Y,X",
    )
    command.add_argument(
        "--gamma",
        type=_gamma,
        help="undo the blur in linear light: srgb for a camera's JPEG, or a power "
        "such as 2.2",
    )
    command.add_argument(
        "--strength", type=_level, help="scales the noise (default: 1)"
    )


def _noise(command: argparse.ArgumentParser) -> None:
    _add_inputs(command)
    _add_stack(command)
    _add_noise_kind(command)
    add = command.add_argument
    add("-o", "--output", type=Path, metavar="PROFILE", help="save the noise as JSON")
    add(
        "--shots",
        action="store_true",
        help="the inputs are repeated shots of a still scene: measure what differs",
    )
    add(
        "--plot",
        type=Path,
        nargs="?",
        const=Path("qbrp-noise.png"),
        metavar="PICTURE",
        help="draw the spectrum, the curve and any map (default: qbrp-noise.png)",
    )


def _demo(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        help="the picture (default: qbrp-demo.png, replacing that of an earlier demo)",
    )
    add(
        "--sigma",
        type=_level,
        default=50.0,
        help="the white noise to add (default: 50)",
    )
    add("--overwrite", action="store_true", help="replace a file that exists")


_COMMANDS = {
    "denoise": (
        _denoise,
        "Denoise images and videos, and keep all else that they hold.",
    ),
    "inpaint": (_inpaint, "Fill in the missing pixels of image files."),
    "deblur": (_deblur, "Undo the blur in image files."),
    "upscale": (_upscale, "Enlarge image files."),
    "noise": (_noise, "Describe the noise of images, and save it as a profile."),
    "demo": (
        _demo,
        "Add noise to a sample photograph, denoise it and draw the results.",
    ),
}


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="qbrp", description="Restore images.")
    parser.add_argument("--version", action="version", version=f"qbrp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (add_arguments, about) in _COMMANDS.items():
        add_arguments(commands.add_parser(name, help=about, description=about))
    return parser


def _interrupt(number: int, _: object) -> NoReturn:
    raise KeyboardInterrupt(number)


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Take a scheduler's SIGTERM, or a closed terminal's SIGHUP, for Ctrl-C."""
    with ExitStack() as handlers:
        for name in ("SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) == signal.SIG_DFL:
                with suppress(ValueError):  # Only the main thread gets signals.
                    signal.signal(number, _interrupt)
                    handlers.callback(signal.signal, number, signal.SIG_DFL)
        yield


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments; by default those of the process.

    Returns
    -------
    int
        The exit status: 1 if any file failed, and 2 for arguments that cannot work.
    """
    args = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not stop the batch.
        sys.stdout.reconfigure(errors="backslashreplace")
    from ._command.reporting import Reporter

    reporter, failure = Reporter(), _BAD_ARGUMENTS
    try:
        with _stopping_cleanly():
            command = import_module(f"._command.{args.command}", __package__)
            with reporter.listening():
                work = command.prepare(args)
            failure = 1
            status: int = work()
    except KeyboardInterrupt as interrupt:
        reporter.note("interrupted")
        return _SIGNALLED + int(next(iter(interrupt.args), signal.SIGINT))
    except (OSError, ValueError, ImportError) as error:
        reporter.note(str(error))
        return 1 if isinstance(error, FileExistsError | ImportError) else failure
    return status
