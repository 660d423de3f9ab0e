"""Refit the guard that tells when deblurring was overdone.

It prints ``weights``, ``limit`` and ``tolerance`` for ``tuned.overdoing`` in
``constants.toml``.
"""

import argparse
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from sklearn.linear_model import LogisticRegression

from sklearn_qbrp._constants import TUNED
from sklearn_qbrp._tasks import deblurring
from sklearn_qbrp._tasks.blur.guard import find_signs

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
from drawn.blur import KINDS
from draws import error
from protocol import as_file, image_paths, load

# The kinds of draws, which take turns. Those in the first list have the true kernel.
RIGHT = ["exact", "exact", "jpeg", "correlated", "photons", "gamma"]
WRONG = ["too-wide"] * 4 + ["already-sharp"]
HARM = -0.5  # dB
# Of the good results from a true kernel, so many get a warning, and so many are redone.
WARNED = 0.04
REDONE = 0.01


def first_attempt(draw):
    """Return a draw's gain in dB without the guard, and the signs that it would see.

    There are no signs if the picture is blank, or if the spectrum has led to a warning.
    """
    found = []

    def record(picture, sharp, trusted, misfit):
        if misfit.width > TUNED.misfit.far_narrower:
            found.append(find_signs(picture, sharp, trusted, misfit))
        return -np.inf

    with (
        mock.patch.object(deblurring, "overdoing", record),
        warnings.catch_warnings(action="ignore"),
    ):
        gain = error(draw, None) - error(draw, draw.treat)
    return gain, found[0] if found else None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photographs", help="a folder of clean PNG files")
    parser.add_argument("--count", type=int, default=1200, help="of draws")
    args = parser.parse_args()
    pictures = [as_file(load(path)) for path in image_paths(args.photographs)]

    kinds = RIGHT + WRONG
    rows = []
    for seed in range(args.count):
        kind = kinds[seed % len(kinds)]
        draw = KINDS[f"blur-{kind}"](np.random.default_rng(seed), pictures)
        gain, signs = first_attempt(draw)
        if signs is not None:
            rows.append((signs, gain < HARM, kind in RIGHT))
    signs, harmed, right = map(np.array, zip(*rows, strict=True))

    weights = LogisticRegression().fit(signs, harmed).coef_[0].round(2)
    scores = signs @ weights
    limit, redo = np.quantile(scores[right & ~harmed], [1 - WARNED, 1 - REDONE])
    caught = np.count_nonzero(scores[harmed] > limit)
    print(
        f"# {len(rows)} draws, {harmed.sum()} harmed, {caught} of those over the limit"
    )
    print(f"weights = {weights.tolist()}")
    print(f"limit = {limit:.2f}")
    print(f"tolerance = {redo - limit:.2f}")


if __name__ == "__main__":
    main()
