"""The compiled kernels, and the choice of their instruction set."""

from __future__ import annotations

import os
from importlib import import_module
from pkgutil import extend_path
from types import ModuleType
from typing import TYPE_CHECKING

# A checkout has the sources alone; the installed package has the builds.
__path__ = extend_path(__path__, __name__)

try:
    from ._cpu import instruction_sets
except ModuleNotFoundError as error:
    raise ImportError(
        "sklearn_qbrp is not built for this Python. Run `pip install .` in the "
        "checkout, or run `make dev` and use .venv/bin/python."
    ) from error


def load(name: str, source: str = "simd") -> ModuleType:
    """Import the build of a source, such as ``_simd.pyx``, for an instruction set."""
    if name not in instruction_sets():
        raise ImportError(
            f"SKLEARN_QBRP_SIMD={name} cannot run on this processor. Unset it, or "
            f"choose from {', '.join(instruction_sets())}."
        )
    return import_module(f"{__name__}._{source}_{name}")


INSTRUCTION_SET = os.environ.get("SKLEARN_QBRP_SIMD") or instruction_sets()[-1]

if TYPE_CHECKING:
    from . import _linalg as linalg
    from . import _matrices as doubles
    from . import _matrices as singles
    from . import _simd as simd
else:
    simd = load(INSTRUCTION_SET)
    linalg = load(INSTRUCTION_SET, "linalg")
    singles = load(INSTRUCTION_SET, "matrices_float32")
    doubles = load(INSTRUCTION_SET, "matrices_float64")

__all__ = [
    "INSTRUCTION_SET",
    "doubles",
    "instruction_sets",
    "linalg",
    "load",
    "simd",
    "singles",
]
