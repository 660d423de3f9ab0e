"""Colour image denoising and quaternion low-rank approximation for scikit-learn."""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

# When Python starts in a checkout, this folder hides the installed package, which
# is the one that has the compiled kernels.
__path__ = extend_path(__path__, __name__)

if TYPE_CHECKING:
    from . import io, linalg, metrics
    from ._denoising.estimators import CLQABRPDenoiser, NuclearNormDenoiser
    from ._denoising.functions import denoise, estimate_noise
    from ._low_rank import QBRPLowRank
    from ._model_selection import NoSplit
    from ._noise.model import NoiseModel
    from ._restoring.estimators import CLQABRPDeblurrer, CLQABRPInpainter
    from ._restoring.functions import deblur, find_hot_pixels, inpaint
    from ._versions import show_versions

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
    "estimate_noise",
    "find_hot_pixels",
    "inpaint",
    "io",
    "linalg",
    "metrics",
    "show_versions",
]

# Names load on first use, so that `qbrp --help` need not wait for scikit-learn.
_HOMES = {
    "CLQABRPDeblurrer": "._restoring.estimators",
    "CLQABRPDenoiser": "._denoising.estimators",
    "CLQABRPInpainter": "._restoring.estimators",
    "NoSplit": "._model_selection",
    "NoiseModel": "._noise.model",
    "NuclearNormDenoiser": "._denoising.estimators",
    "QBRPLowRank": "._low_rank",
    "deblur": "._restoring.functions",
    "denoise": "._denoising.functions",
    "estimate_noise": "._denoising.functions",
    "find_hot_pixels": "._restoring.functions",
    "inpaint": "._restoring.functions",
    "show_versions": "._versions",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(import_module(_HOMES[name], __name__), name)
        if name in __all__:
            return import_module(f".{name}", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
