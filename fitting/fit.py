"""Simulate noise on clean photographs, and fit the noise estimator to it."""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from simulate import KINDS

from examples import examples

WEIGHTS = Path(__file__).parents[1] / "sklearn_qbrp/_noise/estimation/weights.npz"
SHARD = 200  # shots in a file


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
    """Return the examples of each size, as dictionaries of arrays."""
    sizes = defaultdict(dict)
    files = [np.load(path) for path in paths]
    for key in files[0]:
        size, name = key.split("/")
        sizes[size][name] = np.concatenate([file[key] for file in files])
    return list(sizes.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photographs", help="a folder of clean PNG files")
    parser.add_argument("--shots", type=int, default=90_000)
    parser.add_argument("--steps", type=int, default=45_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1, help="processes that simulate")
    parser.add_argument(
        "--cache",
        type=Path,
        default=Path("results/examples"),
        help="keeps the examples; empty it when the simulator or the features change",
    )
    parser.add_argument("--start", type=np.load, help="weights to go on from")
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    args = parser.parse_args()

    args.cache.mkdir(parents=True, exist_ok=True)
    # The first file of each kind is held out.
    jobs = [(kind, 0) for kind in KINDS]
    for kind, share in KINDS.items():
        jobs += [(kind, 1 + n) for n in range(round(share * args.shots / SHARD))]
    paths = Parallel(args.jobs)(delayed(shard)(args, *job) for job in jobs)

    import torch
    from train import train

    torch.set_num_threads(1)  # The sums, and so the weights, depend on the threads.
    torch.set_flush_denormal(True)
    held_out, fitted = load(paths[: len(KINDS)]), load(paths[len(KINDS) :])
    weights = train(fitted, held_out, args.steps, args.seed, args.start)
    np.savez_compressed(args.output, **weights)


if __name__ == "__main__":
    main()
