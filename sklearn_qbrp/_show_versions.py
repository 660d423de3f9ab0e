"""What to paste into a bug report."""

from __future__ import annotations

import platform
from importlib import metadata

from ._kernels import INSTRUCTION_SET, instruction_sets
from ._version import __version__
from ._workers import default_threads

_PACKAGES = (
    "numpy scipy scikit-learn pillow tifffile imagecodecs nibabel astropy mrcfile "
    "av zarr dask xarray threadpoolctl"
)


def show_versions() -> None:
    """Print the versions in use, the instruction set and the number of threads.

    Examples
    --------
    >>> from sklearn_qbrp import show_versions
    >>> show_versions()  # doctest: +ELLIPSIS
    sklearn-qbrp: ...
    """
    print(f"sklearn-qbrp: {__version__}")
    print(f"python: {platform.python_version()} on {platform.platform()}")
    print(f"SIMD: {INSTRUCTION_SET} (available: {', '.join(instruction_sets())})")
    print(f"threads: {default_threads()}")
    for name in _PACKAGES.split():
        try:
            print(f"{name}: {metadata.version(name)}")
        except metadata.PackageNotFoundError:
            print(f"{name}: not installed")
