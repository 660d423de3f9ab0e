"""Colour image denoising and quaternion low-rank approximation for scikit-learn."""

# SciPy imports this, which Python refuses once the main thread has ended. A thread that
# outlives the main one could then not make its first call.
import concurrent.futures.thread  # noqa: F401
from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__

# After `pip install .`, a Python that starts in the checkout finds this folder first,
# though only the installed package has the compiled kernels.
__path__ = extend_path(__path__, __name__)

if TYPE_CHECKING:
    from . import io, linalg, metrics, patches
    from ._denoising.estimators import CLQABRPDenoiser, NuclearNormDenoiser
    from ._denoising.functions import denoise, estimate_noise
    from ._low_rank import QBRPLowRank
    from ._model_selection import NoSplit
    from ._noise.model import NoiseModel
    from ._restoring.estimators import CLQABRPDeblurrer, CLQABRPInpainter
    from ._restoring.functions import deblur, estimate_blur, find_hot_pixels, inpaint
    from ._restoring.inverse import restore
    from ._restoring.upscaling import upscale
    from ._show_versions import show_versions

__all__ = [
    "CLQABRPDeblurrer",
    "CLQABRPDenoiser",
    "CLQABRPInpainter",
    "NoSplit",
    "NoiseModel",
    "NuclearNormDenoiser",
    "QBRPLowRank",
    "deblur",
    "denoise",
    "estimate_blur",
    "estimate_noise",
    "find_hot_pixels",
    "inpaint",
    "io",
    "linalg",
    "metrics",
    "patches",
    "restore",
    "show_versions",
    "upscale",
]

# Names load on first use, so that `qbrp --help` need not wait for scikit-learn.
_HOMES = {
    "._denoising.estimators": ("CLQABRPDenoiser", "NuclearNormDenoiser"),
    "._denoising.functions": ("denoise", "estimate_noise"),
    "._low_rank": ("QBRPLowRank",),
    "._model_selection": ("NoSplit",),
    "._noise.model": ("NoiseModel",),
    "._restoring.estimators": ("CLQABRPDeblurrer", "CLQABRPInpainter"),
    "._restoring.functions": ("deblur", "estimate_blur", "find_hot_pixels", "inpaint"),
    "._restoring.inverse": ("restore",),
    "._restoring.upscaling": ("upscale",),
    "._show_versions": ("show_versions",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(home, __name__), name)
        if name in __all__:
            return import_module(f".{name}", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
