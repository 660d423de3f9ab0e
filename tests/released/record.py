"""Record what the installed release promises: its interface, pickles and profiles.

Run it once for each release, with the name of a new folder beside this file.
``test_promises.py`` holds every later release to each such folder.
"""

import argparse
import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np
from scipy import ndimage

import sklearn_qbrp
from sklearn_qbrp import cli


def _parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _public(module, prefix=""):
    for name in module.__all__:
        item = getattr(module, name)
        if inspect.ismodule(item):
            yield from _public(item, f"{name}.")
            continue
        yield prefix + name, item
        for base in getattr(item, "__mro__", ()):
            if base.__module__.startswith("sklearn_qbrp"):
                for member in vars(base):
                    if not member.startswith(("_", "set_")):
                        yield f"{prefix}{name}.{member}", getattr(item, member)


def signatures():
    """Map each public name to its parameters; an attribute has none."""
    return {
        name: _parameters(item)
        if callable(item) and not name.endswith("Warning")
        else []
        for name, item in _public(sklearn_qbrp)
    }


def flags():
    """Map each command to its flags, and those to their choices."""
    (commands,) = (
        action.choices
        for action in cli._parser()._actions
        if isinstance(action, argparse._SubParsersAction)
    )
    return {
        name: {
            flag: list(action.choices or ())
            for action in parser._actions
            for flag in action.option_strings
        }
        for name, parser in commands.items()
    }


def images():
    """Return a clean picture, and it with three kinds of noise."""
    random = np.random.RandomState(0)
    y, x = np.indices((160, 160))[..., None]
    clean = 30 + x * [1.2, 1, 0.8] + 30 * (np.hypot(y - 70, x - 80) < 40)
    white = random.normal(0, 15, clean.shape)
    return clean, {
        "white": clean + white,
        "correlated": clean + 2 * ndimage.gaussian_filter(white, (0.8, 0.8, 0)),
        "shot": 3.0 * random.poisson(clean / 3),
    }


def objects():
    """Return one of everything that a user might store, with what it then gives."""
    noisy = images()[1]
    small = noisy["white"][:12, :12]
    models = {kind: sklearn_qbrp.estimate_noise(y) for kind, y in noisy.items()}
    estimators = {
        "denoiser": sklearn_qbrp.CLQABRPDenoiser(15, rank=5, strength=1.1),
        "blind denoiser": sklearn_qbrp.CLQABRPDenoiser(),
        "denoiser with a model": sklearn_qbrp.CLQABRPDenoiser(models["white"]),
        "baseline": sklearn_qbrp.NuclearNormDenoiser("fit", n_rounds=2),
        "low rank": sklearn_qbrp.QBRPLowRank(3),
        "inpainter": sklearn_qbrp.CLQABRPInpainter(float(small[5, 5, 0]), sigma=15),
        "deblurrer": sklearn_qbrp.CLQABRPDeblurrer(0.6, sigma=15),
    }
    stored = {name: estimator.fit(small) for name, estimator in estimators.items()}
    results = {name: item.transform(small) for name, item in stored.items()}
    stored["pooled denoiser"] = sklearn_qbrp.CLQABRPDenoiser("fit").fit(
        noisy["correlated"]
    )
    stored |= {f"{kind} noise": model for kind, model in models.items()}
    stored["metadata"] = sklearn_qbrp.io.Metadata(
        xmp=b"<x/>", dpi=(300.0, 150.0), png_chunks=((b"tEXt", b"Title\0A ramp"),)
    )
    # Dictionaries say what the objects held, whatever later classes make of them.
    states = {name: dict(vars(item)) for name, item in stored.items()}
    return {"objects": stored, "states": states, "input": small, "results": results}


if __name__ == "__main__":
    folder = Path(__file__).parent / sys.argv[1]
    folder.mkdir()
    interface = {"signatures": signatures(), "flags": flags()}
    lines = (
        f'"{part}": {{\n'
        + ",\n".join(f'"{name}": {json.dumps(row)}' for name, row in rows.items())
        + "\n}"
        for part, rows in interface.items()
    )
    (folder / "interface.json").write_text("{" + ",\n".join(lines) + "}\n")
    stored = objects()
    (folder / "stored.pickle").write_bytes(pickle.dumps(stored, protocol=4))
    for kind in images()[1]:
        stored["objects"][f"{kind} noise"].save(folder / f"{kind}.json")
