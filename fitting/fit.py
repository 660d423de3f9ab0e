"""Simulate noise on clean photographs, and fit the noise estimator to it."""

import argparse
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from simulate import KINDS

from examples import examples

WEIGHTS = Path(__file__).parents[1] / "sklearn_qbrp/_noise/estimation/weights.npz"
SHARD = 200  # examples in a file


def shard(args, kind, number):
    """Simulate one file of examples, unless an earlier run has left it."""
    path = args.cache / f"{args.seed}-{kind.__name__}-{number}.npz"
    if not path.exists():
        indices = range(number * SHARD, (number + 1) * SHARD)
        partial = path.with_suffix(".partial.npz")
        np.savez(partial, **examples(args.photographs, args.seed, kind, indices))
        partial.replace(path)
    return path


def load(paths):
    parts = [dict(np.load(path)) for path in paths]
    names = list(parts[0])
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in names}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photographs", help="a folder of clean PNG files")
    parser.add_argument("--examples", type=int, default=80_000)
    parser.add_argument("--steps", type=int, default=40_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1, help="processes that simulate")
    parser.add_argument(
        "--cache",
        type=Path,
        default=Path("results/examples"),
        help="keeps the examples; empty it when the simulator or the features change",
    )
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    args = parser.parse_args()

    args.cache.mkdir(parents=True, exist_ok=True)
    # The first file of each kind is held out.
    jobs = [(kind, 0) for kind in KINDS]
    for kind, share in KINDS.items():
        jobs += [(kind, 1 + n) for n in range(round(share * args.examples / SHARD))]
    paths = Parallel(args.jobs)(delayed(shard)(args, *job) for job in jobs)

    import torch
    from train import train

    torch.set_num_threads(1)  # The sums, and so the weights, depend on the threads.
    held_out, fitted = load(paths[: len(KINDS)]), load(paths[len(KINDS) :])
    np.savez_compressed(args.output, **train(fitted, held_out, args.steps, args.seed))


if __name__ == "__main__":
    main()
