"""Deciding which files a batch reads, and where each result goes."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import NamedTuple

from .._files import formats
from .._files.storage import output_format


class Target(NamedTuple):
    """One input, its result, and its before-and-after picture if that is wanted."""

    source: Path
    output: Path
    comparison: Path | None


def _key(path: Path) -> str:
    """Return one spelling for names that some file system takes to be the same."""
    return unicodedata.normalize("NFC", os.path.realpath(path)).casefold()


def _format_of(path: Path) -> formats.Format | None:
    if (named := formats.by_suffix(path)) or not path.is_file():
        return named
    try:
        with path.open("rb") as file:
            return formats.by_content(file)
    except OSError:
        return None


def _images_in(
    folder: Path,
    output: Path | None,
    note: Callable[[str], None],
    fail: Callable[[str], None],
) -> Iterator[Path]:
    """Walk a folder in order, past hidden names and past the output folder."""
    for root, folders, names in os.walk(folder, onerror=lambda error: fail(str(error))):
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith(".")
            and not (output and _key(Path(root, name)) == _key(output))
        )
        for path in (Path(root, name) for name in sorted(names)):
            if path.name.startswith("."):
                continue
            if _format_of(path):
                yield path
            else:
                note(f"{path}: skipped, not a {formats.NAMES} image.")


def find_sources(
    given: Path,
    output: Path | None,
    note: Callable[[str], None],
    fail: Callable[[str], None],
) -> list[Path]:
    """List the files that one argument stands for."""
    sources = list(_images_in(given, output, note, fail)) if given.is_dir() else [given]
    if not sources:
        fail(f"{given}: holds no {formats.NAMES} image.")
    return sources


def refuse_to_replace(path: Path, overwrite: bool) -> None:
    """Raise if a file is in the way."""
    if os.path.lexists(path) and not overwrite:
        raise ValueError(f"{path} exists. Pass --overwrite to replace it.")


def _is_one_file(inputs: Sequence[Path], output: str) -> bool:
    """Tell whether the output names a file and not a folder."""
    path = Path(output)
    if output.endswith(("/", os.sep)) or path.is_dir():
        return False
    if len(inputs) == 1 and not inputs[0].is_dir() and path.suffix:
        output_format(path)
        return True
    if formats.by_suffix(path) or path.exists():
        raise ValueError(
            f"{output} is the name of a file, but these inputs need a folder."
        )
    return False


def find_targets(
    inputs: Sequence[Path],
    output: str,
    compare: bool,
    note: Callable[[str], None],
    fail: Callable[[str], None],
) -> list[Target]:
    """Give each input its own outputs, none of which is another input."""
    wanted: dict[str, tuple[Path, Path]] = {}
    one_file = _is_one_file(inputs, output)
    for given in inputs:
        root = given if given.is_dir() else given.parent
        for source in find_sources(given, Path(output), note, fail):
            path = Path(output) if one_file else Path(output, source.relative_to(root))
            if not formats.by_suffix(path):
                suffix = (_format_of(source) or formats.PNG).suffixes[0]
                path = path.with_name(path.name + suffix)
            wanted.setdefault(os.path.realpath(source), (source, path))

    taken = {_key(source) for source, _ in wanted.values()}

    def claim(path: Path) -> Path:
        numbered = (path.with_stem(f"{path.stem}-{n}") for n in count(2))
        while _key(path) in taken:
            path = next(numbered)
        taken.add(_key(path))
        return path

    outputs = [
        path if one_file or os.path.realpath(path) == real else claim(path)
        for real, (_, path) in wanted.items()
    ]
    return [
        Target(
            source, path, claim(path.with_suffix(".compare.png")) if compare else None
        )
        for (source, _), path in zip(wanted.values(), outputs, strict=True)
    ]
