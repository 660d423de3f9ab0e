"""Deciding which files a batch reads, and where each result goes."""

from __future__ import annotations

import argparse
import os
import unicodedata
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import NamedTuple

from .._files import formats
from .._files.films.writing import CONTAINERS
from .reporting import Reporter

# In a folder, a film or a store is passed over unless its library is installed.
_LIBRARIES = {"film": "av", "store": "zarr"}


class Target(NamedTuple):
    """One input, its result, and its before-and-after picture if that is wanted."""

    source: Path
    output: Path
    comparison: Path | None


def _key(path: Path) -> str:
    """Return one spelling for names that some file system takes to be the same."""
    return unicodedata.normalize("NFC", os.path.realpath(path)).casefold()


def stream_kind(path: Path, command: str) -> str:
    """Say whether an input is a "film" or a "store", if the command takes such."""
    if command == "denoise" and formats.is_store(path):
        return "store"
    takes_films = command in ("denoise", "deblur", "inpaint")
    return "film" if takes_films and formats.is_film(path) else ""


def _is_folder(path: Path) -> bool:
    return os.path.isdir(path) and not formats.is_store(path)


def _identify(path: Path) -> tuple[formats.Format | None, str | None]:
    """Return a file's format, by its content or else its name, or why it has none."""
    try:
        is_readable = path.is_file() or formats.is_store(path)
        kind, reason = formats.identify(path) if is_readable else (None, None)
    except OSError:
        kind = reason = None
    return kind or formats.by_suffix(path), reason


def _images_in(
    folder: Path,
    above: Sequence[Path],
    output: Path | None,
    command: str,
    reporter: Reporter,
) -> Iterator[Path]:
    """Walk a folder in order, and through links. Say what is passed over, and why."""
    try:
        paths = sorted(
            folder.iterdir(), key=lambda path: (os.path.isdir(path), path.name)
        )
    except OSError as error:
        return reporter.fail(str(error))
    above = [*above, folder]
    for path in paths:
        hidden = "its name is hidden." if path.name.startswith(".") else None
        if not _is_folder(path):
            kind: object
            kind, reason = _identify(path)
            stream = stream_kind(path, command)
            if stream and find_spec(_LIBRARIES[stream]):
                kind = stream
            if path.name.endswith(formats.SIDECARS):
                kind, reason = None, "it only describes another file."
            if kind and not hidden:
                yield path
            elif kind or not hidden:
                reason = hidden or reason or f"not a {formats.NAMES} image."
                reporter.note(f"{path}: skipped, {reason}")
        elif hidden:
            reporter.note(f"{path}: skipped, {hidden}")
        elif output and output.is_dir() and path.samefile(output):
            reporter.note(f"{path}: skipped, it is the folder for the results.")
        elif any(map(path.samefile, above)):
            reporter.note(f"{path}: skipped, it leads back to a folder that it is in.")
        else:
            yield from _images_in(path, above, output, command, reporter)


def find_sources(
    given: Path, output: Path | None, command: str, reporter: Reporter
) -> list[Path]:
    """List the files that one argument stands for."""
    if not _is_folder(given):
        return [given]
    sources = list(_images_in(given, (), output, command, reporter))
    if not sources:
        reporter.fail(f"{given}: holds no {formats.NAMES} image.")
    return sources


def refuse_to_replace(path: Path, overwrite: bool) -> None:
    """Raise if a file is in the way."""
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} exists. Pass --overwrite to replace it.")


def names_a_file(inputs: Sequence[Path], output: str) -> bool:
    """Tell whether the output names a file and not a folder."""
    path = Path(output)
    if len(inputs) == 1 and formats.is_store(inputs[0]):
        return formats.is_store(path) or bool(path.suffix and not os.path.isdir(path))
    if formats.is_store(path):
        raise ValueError(f"{output} is a Zarr store, but these inputs need a folder.")
    if os.path.isdir(path):
        return False
    as_folder = output.endswith(("/", os.sep))
    if (
        len(inputs) == 1
        and not os.path.isdir(inputs[0])
        and path.suffix
        and not as_folder
    ):
        return True
    if os.path.lexists(path) or (formats.by_suffix(path) and not as_folder):
        raise ValueError(
            f"{output} is the name of a file, but these inputs need a folder."
        )
    return False


def _packing(suffix: str) -> list[str]:
    return [end for end in (".gz", ".fz") if suffix.lower().endswith(end)]


def _with_ending(path: Path, ending: str) -> Path:
    """Replace a name's extension; ``{}`` stands for the old one."""
    stem, suffix = formats.split_name(path)
    return path.with_name(stem + ending.format(suffix))


def _named(source: Path, path: Path, suffix: str | None) -> Path:
    """Give a result in a folder the extension of its format."""
    if formats.is_store(source):
        return path
    if formats.is_film(source):
        wishes = (suffix, path.suffix, ".mkv")
        return path.with_suffix(
            next(s for s in wishes if s and s.lower() in CONTAINERS)
        )
    suffix = None if suffix in CONTAINERS else suffix
    named = formats.by_suffix(path)
    stem, own = formats.split_name(path)
    if suffix is None:
        kind = named or _identify(source)[0] or formats.PNG
        if named and named.write:
            return path
        # AVIF holds all that HEIC does, at much the same size.
        suffix = (kind if kind.write else formats.AVIF).suffixes[0]
    same_packing = _packing(own) == _packing(suffix)
    if named is formats.by_suffix(Path("a" + suffix)) and same_packing:
        return path
    return path.with_name((stem if named else path.name) + suffix)


def _wishes(args: argparse.Namespace, reporter: Reporter) -> dict[Path, Path]:
    """Return the output that each input would have if it were alone."""
    output, suffix = Path(args.output), args.format and f".{args.format}"
    wishes, seen = {}, set()
    for given in args.inputs:
        root = given if _is_folder(given) else given.parent
        for source in find_sources(given, output, args.command, reporter):
            path = _named(source, output / source.relative_to(root), suffix)
            real = (os.path.realpath(source), os.path.realpath(path))
            if source in wishes or real in seen:
                reporter.note(f"{source}: skipped, it is already among the inputs.")
            else:
                wishes[source] = path
                seen.add(real)
    return wishes


def find_targets(args: argparse.Namespace, reporter: Reporter) -> list[Target]:
    """Give each input its own outputs, none of which replaces another input."""
    one_file = names_a_file(args.inputs, args.output)
    wishes = (
        {args.inputs[0]: Path(args.output)} if one_file else _wishes(args, reporter)
    )
    # To resume, a result among the inputs must count as done, and nothing is replaced.
    taken = set() if args.skip_existing else set(map(_key, wishes))

    def claim(source: Path, wish: Path) -> Path:
        numbered = (_with_ending(wish, f"-{n}{{}}") for n in count(2))
        path = wish
        while _key(path) in taken:
            path = next(numbered)
        taken.add(_key(path))
        if path != wish:
            reporter.note(
                f"{source}: the name {wish} is taken, so it gets {path.name}."
            )
        return path

    outputs = {
        source: path
        if one_file or os.path.realpath(path) == os.path.realpath(source)
        else claim(source, path)
        for source, path in wishes.items()
    }
    return [
        Target(
            source,
            path,
            claim(source, _with_ending(path, ".compare.png")) if args.compare else None,
        )
        for source, path in outputs.items()
    ]


def spare(aid: Path, targets: list[Target], reporter: Reporter) -> list[Target]:
    """Keep a mask or a kernel from being taken for an input, or being replaced."""
    kept = [t for t in targets if os.path.realpath(t.source) != os.path.realpath(aid)]
    if not kept and targets:
        raise ValueError(f"{aid} is the only input. Give the image to work on.")
    if len(kept) < len(targets):
        reporter.note(f"{aid}: skipped, it serves the other inputs.")
    if any(_key(aid) == _key(path) for t in kept for path in t[1:] if path):
        raise ValueError(f"A result would replace {aid}. Write to another place.")
    return kept
