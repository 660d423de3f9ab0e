"""Reading a table of numbers, as people, spreadsheets and pandas save one.

What can be read in two ways gets a message that names its line.
"""

from __future__ import annotations

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._files.frame import check_pixel_count
from .._warnings import warn

_BYTES_A_NUMBER = 64  # at the most
# A spreadsheet's #DIV/0! is no comment.
_COMMENT = re.compile(r"#(?![A-Z]{2}|N/A).*")
_FAILED = re.compile(r"#.*|nan?|n/a|null|none|[+-]?inf.*", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(\d[\d.,' ]*|[.,]\d+)([eE][+-]?\d+)? ?%?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[.,' ])\d{3}((?P=mark)\d{3})*")
_AS_TYPED = str.maketrans({"−": "-", "–": "-", "\ufeff": ""})


class _Row(NamedTuple):
    line: int
    cells: list[str]


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _separator(lines: list[str]) -> str:
    """Return what parts the cells, judged by the last lines, which are no heading."""
    line = max(lines[-3:], key=lambda text: len(re.findall(r"\d+", text)))
    unquoted = re.sub('"[^"]*"', "0", line).strip(" ")
    for mark in ";|":
        if mark in unquoted:
            return mark
    words = unquoted.split()
    if "," in unquoted and not (
        len(words) > 1 and all(map(_DECIMAL_COMMA.fullmatch, words))
    ):
        return ","
    # Tabs that only line the numbers up are white space like any other.
    counts = {text.count("\t") for text in lines[-3:]}
    return "\t" if "\t" in line and len(counts) == 1 and "\t\t" not in line else " "


def _split(text: str) -> tuple[list[_Row], str]:
    """Return the rows that are not empty, and their separator."""
    text = unicodedata.normalize("NFKC", text).translate(_AS_TYPED)
    text = re.sub(r"\[\d+,\]|\[,\d+\]", "label", text)  # as R prints them
    lines = {
        number: _COMMENT.sub("", line)
        for number, line in enumerate(text.splitlines(), 1)
    }
    lines = {n: line for n, line in lines.items() if line.strip(' \t,;|"\x1a')}
    if not lines:
        raise ValueError("it holds no numbers.")
    separator, rows = _separator(list(lines.values())), []
    for number, line in lines.items():
        line = " ".join(line.split()) if separator == " " else line
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise ValueError(f"line {number} is no row of a table: {error}") from None
        cells = [cell.strip(" \t'") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(_Row(number, cells))
    return rows, separator


def _is_label(cell: str) -> bool:
    return not (_NUMBER.fullmatch(cell) or _FAILED.fullmatch(cell))


def _is_heading(cells: list[str]) -> bool:
    """Tell whether a row is mostly words, and not numbers with a slip in them."""
    words = [cell for cell in cells if cell]
    n_labels = sum(map(_is_label, words))
    return not words or (_is_label(words[0]) and 2 * n_labels > len(words) - 1)


def _is_axis(cells: Sequence[str]) -> bool:
    """Tell whether cells rise in even steps, as numberings and coordinates do."""
    if len(cells) < 2 or not all(map(_NUMBER.fullmatch, cells)):
        return False
    values = [_value(cell, 0) for cell in cells]
    if len(values) == 2:
        return values in ([0, 1], [1, 2])
    steps = np.diff(values)
    return bool(steps[0] > 0 and np.allclose(steps, steps[0], 0.01, 0))


def _are_whole(cells: Iterable[str]) -> bool:
    return all(
        _value(cell, 0).is_integer() for cell in cells if _NUMBER.fullmatch(cell)
    )


def _without_first_cells(rows: list[_Row]) -> list[_Row]:
    return [_Row(line, cells[1:]) for line, cells in rows]


def _without_labels(rows: list[_Row]) -> list[_Row]:
    """Drop titles, headings, and what labels both the rows and the columns."""
    while len(rows) > 1 and _is_heading(rows[0].cells):
        pairs = len(rows[0].cells) == len(rows[-1].cells) == 2
        if pairs and _NUMBER.fullmatch(rows[0].cells[1]):
            break  # It is a name, and its row's one number.
        rows = rows[1:]
    while all(row.cells[:1] == [""] for row in rows):
        rows = _without_first_cells(rows)
    if len(rows) == 1 and _is_heading(rows[0].cells):
        raise ValueError(
            f"it holds no numbers, but only words, as in line {rows[0].line}."
        )
    top, side = rows[0].cells, [row.cells[0] for row in rows[1:] if row.cells]
    named = all(map(_is_label, side))
    # The corner may be missing, empty or a word.
    short = len(top) == len(rows[-1].cells) - 1
    labelled = _is_axis(side) or (named and (short or not top[0]))
    if (
        labelled
        and (short or _is_label(top[0]))
        and _is_axis(top if short else top[1:])
    ):
        return _without_first_cells(rows[1:])
    return _without_first_cells(rows) if named and _is_label(top[0]) else rows


def _without_numbering(rows: list[_Row], name: Path) -> list[_Row]:
    """Drop a first row or column that only numbers the others.

    Numbers that count up may be values too. Then a square shape decides, or that they
    are the only whole ones.
    """
    if min(len(rows), *(len(row.cells) for row in rows)) < 2:
        return rows
    fractions = not _are_whole(cell for row in rows[1:] for cell in row.cells[1:])

    def numbers(lines: Sequence[Sequence[str]]) -> bool:
        """Tell whether the first of the rows, or of the columns, does."""
        first, second = lines[:2]
        odd = len(lines) == len(first) + 1 or (fractions and _are_whole(first))
        return odd and _is_axis(first) and not _is_axis(second)

    cells, line = [row.cells for row in rows], rows[0].line
    ending = "counts up, so it is left out as a numbering."
    if numbers(cells):
        warn(f"{name}: line {line} {ending}")
        return rows[1:]
    if numbers(list(zip(*cells, strict=False))):
        warn(f"{name}: the first column, from line {line}, {ending}")
        return _without_first_cells(rows)
    return rows


def _value(cell: str, line: int) -> float:
    """Read a number. Its last point or comma is the decimal one, unless it repeats."""
    text = cell.rstrip("% ")
    if grouped := _THOUSANDS.match(text):
        rest = text[grouped.end() :]
        if grouped["mark"] in "' " or grouped[2] or rest[:1] in (".", ","):
            text = grouped[0].replace(grouped["mark"], "") + rest
    try:
        if _NUMBER.fullmatch(cell):
            return float(text.replace(",", ".")) / (100 if cell.endswith("%") else 1)
    except ValueError:
        pass
    problem = f"has {cell!r}, which is no number" if cell else "has an empty cell"
    raise ValueError(f"line {line} {problem}. Give a number in each cell.")


def _check_thousands(rows: list[_Row], mark: str) -> None:
    """Refuse a mark that only some cells have, and always before three digits."""
    cells = [(row.line, cell) for row in rows for cell in row.cells]
    marked = [(line, cell) for line, cell in cells if mark in cell]
    if 0 < len(marked) < len(cells) and all(
        re.fullmatch(rf"[+-]?[1-9]\d?\d?[{mark}]\d{{3}}", cell) for _, cell in marked
    ):
        line, cell = marked[0]
        raise ValueError(
            f"line {line} has {cell!r}, whose {mark!r} may mark decimals or thousands. "
            "Write nothing between thousands, or a fourth decimal."
        )


def _check_pairs(rows: list[_Row], name: Path) -> None:
    """Refuse, or warn of, commas between cells that may be decimal ones."""
    cells = [cell for row in rows for cell in row.cells]
    first = rows[0]
    if len(first.cells) % 2 or not all(re.fullmatch(r"-?\d+", cell) for cell in cells):
        return
    doubt = (
        f"line {first.line} may have decimal commas, as in {','.join(first.cells[:2])}"
    )
    cure = "Write decimal points, as in 0.5 or 2.0."
    under_one = not any(map(int, cells[::2])) and any(map(int, cells[1::2]))
    if under_one or any(re.match(r"0\d", cell) for cell in cells[1::2]):
        raise ValueError(
            f"{doubt}, which cannot be told from those between cells. {cure}"
        )
    if len(first.cells) in (2, 2 * len(rows)):
        warn(f"{name}: {doubt}, but is taken for whole numbers. {cure}")


def read_table(path: Path, max_pixels: int) -> Floats:
    """Read rows of numbers."""
    check_pixel_count(path.stat().st_size // _BYTES_A_NUMBER - 1000, max_pixels)
    rows, separator = _split(_decode(path.read_bytes()))
    rows = _without_numbering(_without_labels(rows), path)
    check_pixel_count(sum(len(row.cells) for row in rows), max_pixels)
    values = [[_value(cell, line) for cell in cells] for line, cells in rows]
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise ValueError(
                f"its rows differ in length: line {rows[0].line} has "
                f"{len(rows[0].cells)} cell(s), and line {row.line} has "
                f"{len(row.cells)}. Give each as many."
            )
    # Those who part cells by semicolons often put points between thousands.
    for mark in ",." if separator == ";" else ",":
        _check_thousands(rows, mark)
    if separator == ",":
        _check_pairs(rows, path)
    return np.array(values)
