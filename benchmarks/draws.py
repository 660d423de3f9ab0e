"""Restore inputs that are drawn at random, and see what each rule earns.

For each kind of damage this prints the mean gain in dB, the share of the draws that
come out over 1 dB worse than they went in, and the worst case. ``--seed S --draws 1``
repeats the draw whose seed is S. The kinds and the rules are in ``drawn/``.
"""

import argparse
import hashlib
import json
import pkgutil
import warnings
import zlib
from importlib import import_module
from pathlib import Path

import drawn
import numpy as np
from protocol import Results, as_file, image_paths, load, print_table

HARM = -1  # dB
# An error under this share of the clean range, or 50 dB, is too small to see. It is
# added to every error, so that a change to a flawless input has a finite cost.
INVISIBLE = 10 ** (-50 / 20)
CHANGES = ["mean", "harmed", "worst", "changed", "most lost (seed)", "most won (seed)"]


def gathered(name):
    """Merge the dictionaries of one name from all the modules in ``drawn``."""
    merged = {}
    for found in pkgutil.iter_modules(drawn.__path__):
        entries = getattr(import_module(f"drawn.{found.name}"), name, {})
        if twice := merged.keys() & entries.keys():
            raise SystemExit(f"{name} has two entries for {', '.join(twice)}")
        merged |= entries
    return merged


def error(draw, call):
    """Return the squared error, in dB, of a call's result, or else of the input."""
    result = call(draw.damaged) if call else draw.damaged
    floor = (INVISIBLE * (np.ptp(draw.clean) or 1)) ** 2
    return float(10 * np.log10(np.mean(np.square(result - draw.clean)) + floor))


def digest(*arrays):
    return hashlib.sha1(b"".join(array.tobytes() for array in arrays)).hexdigest()


class Bench:
    """The draws of some seeds, each made once, and their gains."""

    def __init__(self, pictures, seeds, cache=None):
        self.pictures = pictures
        self.seeds = seeds
        self.kinds = gathered("KINDS")
        self.results = Results(cache)
        self.drawn = {}
        self.usual = {}

    def draws(self, kind):
        if kind not in self.drawn:
            salt = zlib.crc32(kind.encode())  # Each kind gets other scenes.
            rngs = (np.random.default_rng([seed, salt]) for seed in self.seeds)
            self.drawn[kind] = [self.kinds[kind](rng, self.pictures) for rng in rngs]
        return self.drawn[kind]

    def _gain(self, kind, draw):
        if not draw.probe:
            return error(draw, draw.control) - error(draw, draw.treat)
        key = (kind, digest(draw.clean, draw.damaged))
        before = self.results.get(key, error, draw, draw.control)
        key += (digest(*draw.probe(draw.damaged)),)
        return before - self.results.get(key, error, draw, draw.treat)

    def gains(self, kind, changes):
        """Return the gain of each draw, with some changes to the package."""
        draws = self.draws(kind)
        with drawn.changed(changes), warnings.catch_warnings(action="ignore"):
            return np.array([self._gain(kind, draw) for draw in draws])

    def baseline(self, kind):
        if kind not in self.usual:
            self.usual[kind] = self.gains(kind, {})
        return self.usual[kind]

    def summary(self, kind):
        gains = self.baseline(kind)
        worst = gains.argmin()
        figures = f"{gains.mean():.2f}", f"{np.mean(gains < HARM):.1%}"
        case = f"{gains[worst]:.2f}", self.seeds[worst], self.draws(kind)[worst].about
        return kind, *figures, *case

    def difference(self, before, after):
        """Describe how the gains of the same draws changed, under ``CHANGES``."""
        change = after - before
        return (
            f"{change.mean():+.3f}",
            f"{np.mean(after < HARM) - np.mean(before < HARM):+.1%}",
            f"{after.min() - before.min():+.2f}",
            np.count_nonzero(np.abs(change) > 0.1),
            f"{change.min():+.2f} ({self.seeds[change.argmin()]})",
            f"{change.max():+.2f} ({self.seeds[change.argmax()]})",
        )


def switched_off(bench, rules, kinds):
    """Yield a row for each rule, and each of the kinds that it can affect."""
    for name, rule in rules.items():
        for kind in (kind for kind in rule.kinds if kind in kinds):
            gains = bench.gains(kind, rule.off)
            yield name, kind, *bench.difference(bench.baseline(kind), gains)


def tuned(bench, searches):
    """Yield each constant's best value, with the other constants as they are.

    A loss counts four times, since users mind it more than they value a gain.
    """
    for name, search in searches.items():

        def score(changes, kinds=search.kinds):
            gains = np.array([bench.gains(kind, changes) for kind in kinds])
            return np.minimum(gains, 4 * gains).mean()

        usual = score({})
        scores = [score({name: value}) - usual for value in search.values]
        tried = (f"{v}: {s:+.3f}" for v, s in zip(search.values, scores, strict=True))
        best = search.values[np.argmax(scores)] if max(scores) > 0 else "as it is"
        yield name, best, ", ".join(tried)


def stream(header, rows):
    """Print a table whose rows take long to make."""
    print()
    print_table(header, [])
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def main(argv=None):
    kinds, rules, fitted = map(gathered, ("KINDS", "RULES", "FITTED"))
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("folders", nargs="+", help="of clean photographs, as PNG files")
    add("--seed", type=int, default=0, help="of the first draw")
    add("--draws", type=int, default=100, help="of each kind")
    add("--kinds", nargs="+", choices=kinds, metavar="KIND", help=", ".join(kinds))
    add("--off", nargs="+", choices=rules, metavar="RULE", help=", ".join(rules))
    add("--each", action="store_true", help="switch off every rule in turn")
    add("--tune", nargs="*", choices=fitted, metavar="NAME", help=", ".join(fitted))
    add("--save", type=Path, help="write the gains to this file")
    add("--against", type=Path, help="compare with the gains that another run saved")
    add("--cache", help="a file of results, valid while only what is probed changes")
    args = parser.parse_args(argv)

    paths = [path for folder in args.folders for path in image_paths(folder)]
    seeds = range(args.seed, args.seed + args.draws)
    bench = Bench([as_file(load(path)) for path in paths], seeds, args.cache)
    if args.tune is not None:
        searches = {name: fitted[name] for name in args.tune or fitted}
        stream(["constant", "best", "change in dB"], tuned(bench, searches))
        return
    if not args.each:
        rules = {name: rules[name] for name in args.off or ()}
    affected = [kind for rule in rules.values() for kind in rule.kinds]
    chosen = list(dict.fromkeys(args.kinds or affected or kinds))

    header = ["kind", "mean gain", "harmed", "worst", "its seed", "its input"]
    stream(header, map(bench.summary, chosen))
    if args.save:
        gains = {k: dict(zip(seeds, bench.baseline(k), strict=True)) for k in chosen}
        args.save.write_text(json.dumps(gains))
    if args.against:
        saved = json.loads(args.against.read_text())
        before = {k: np.array([saved[k][str(seed)] for seed in seeds]) for k in chosen}
        rows = ((k, *bench.difference(before[k], bench.baseline(k))) for k in chosen)
        stream(["kind", *CHANGES], rows)
    if rules:
        stream(["without", "kind", *CHANGES], switched_off(bench, rules, chosen))


if __name__ == "__main__":
    main()
