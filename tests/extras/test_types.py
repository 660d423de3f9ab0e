"""What a type checker tells a user of the public interface."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import get_args, get_overloads, get_type_hints

import pytest
from released import record

import sklearn_qbrp

# With --strict, an ignore that is not needed is an error too.
SCRIPT = """
from typing import Any, assert_type

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

import sklearn_qbrp as q
from sklearn_qbrp import io, linalg, metrics

Masked = np.ma.MaskedArray[Any, np.dtype[Any]]
Pixels = NDArray[Any] | list[NDArray[Any]]


def use(
    image: NDArray[np.uint8], masked: Masked, lazy: da.Array, xa: xr.DataArray
) -> None:
    assert_type(q.denoise(image, 25, preset="fast", strength=(0, 1)), NDArray[Any])
    assert_type(q.denoise([[1.0, 2.0]], q.estimate_noise(image)), NDArray[Any])
    assert_type(q.denoise(masked), Masked)
    assert_type(q.denoise(lazy, return_std=True), tuple[da.Array, da.Array])
    assert_type(q.denoise(lazy, depth_axis=0), da.Array)
    assert_type(q.denoise(xa, channels="bands", channel_axis="band"), xr.DataArray)
    assert_type(q.find_hot_pixels(image), NDArray[np.bool_])
    assert_type(q.find_hot_pixels(xa), xr.DataArray)
    assert_type(q.inpaint(image, image > 0, sigma="auto"), NDArray[Any])
    assert_type(q.inpaint(masked), NDArray[Any])
    assert_type(q.inpaint(masked, image > 0), Masked)
    assert_type(q.deblur(lazy, 1.5, n_steps=3), da.Array)
    assert_type(io.read_image("a.png"), Pixels)
    assert_type(io.read_image("a.png", return_metadata=True)[0], Pixels)
    io.write_image("a.png", q.denoise(io.read_image("a.png")))

    denoiser = q.CLQABRPDenoiser("fit", preset="best").fit(image)
    assert_type(denoiser, q.CLQABRPDenoiser)
    assert_type(denoiser.transform(image), NDArray[Any])
    assert_type(denoiser.transform([image]), list[NDArray[Any]])
    assert_type(q.CLQABRPDeblurrer(1.5).fit_transform(xa), xr.DataArray)
    assert_type(metrics.psnr_scorer(denoiser, image, image), float)
    assert_type(q.QBRPLowRank(0.9, center=True).fit([image]), q.QBRPLowRank)
    assert_type(linalg.qsvd(image, compute_uv=False), NDArray[Any])
    assert_type(linalg.qsvd(image), tuple[NDArray[Any], NDArray[Any], NDArray[Any]])

    q.denoise(image, preset="quick")  # type: ignore[call-overload]
    q.denoise(image, channels="colour")  # type: ignore[call-overload]
    q.deblur(image, 1.5, n_rounds=2)  # type: ignore[call-overload]
    q.CLQABRPInpainter(preset="quick")  # type: ignore[arg-type]
    q.NuclearNormDenoiser(method="svd")  # type: ignore[arg-type]
"""


@pytest.mark.slow
def test_mypy_knows_what_comes_back(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    # On Python's path, the package is read as an installed one, through its py.typed.
    paths = {"PYTHONPATH": str(Path(sklearn_qbrp.__file__).parents[1])}
    command = [sys.executable, "-m", "mypy", "--strict", "script.py"]
    # The cache of `make lint` spares it the libraries' stubs.
    command += ["--cache-dir", str(Path(__file__).parents[2] / ".mypy_cache")]
    run = subprocess.run(
        command, cwd=tmp_path, env=os.environ | paths, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout


def test_no_public_signature_has_a_bare_any():
    callables = {
        name: inspect.signature(item)
        for name, item in record._public(sklearn_qbrp)
        if callable(item) and not name.endswith("Warning")
    }
    assert len(callables) > 50
    bare = re.compile(r"(: |-> )'(\w+ \| )*Any\b")
    assert [name for name, found in callables.items() if bare.search(str(found))] == []


def test_the_overloads_take_every_keyword():
    for name in ("denoise", "inpaint", "deblur", "find_hot_pixels"):
        function = getattr(sklearn_qbrp, name)
        assert get_overloads(function)
        for variant in get_overloads(function):
            *named, (_, keywords), _ = get_type_hints(variant).items()
            taken = {name for name, _ in named} | get_args(keywords)[
                0
            ].__optional_keys__
            assert taken == set(inspect.signature(function).parameters), name
