"""Writing a file or a folder whole or not at all."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_LONGEST_NAME = 255


def _already_there(path: Path) -> FileExistsError:
    return FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path))


def _name_beside(path: Path) -> Path:
    return path.with_name(f".qbrp-{secrets.token_hex(8)}.tmp")


def _open_beside(path: Path) -> tuple[Path, BinaryIO]:
    temporary = _name_beside(path)
    try:
        return temporary, temporary.open("x+b")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def check_writable(path: Path) -> None:
    """Make a file's folder, and raise unless the file can be written there."""
    path = Path(os.path.realpath(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    if len(path.name) > _LONGEST_NAME:  # Windows would not say so until the end.
        raise OSError(errno.ENAMETOOLONG, "File name too long", str(path))
    with suppress(FileNotFoundError):
        if not stat.S_ISREG(path.stat().st_mode):
            raise ValueError(f"{path} is not a regular file, and cannot be replaced.")
    temporary, file = _open_beside(path)
    file.close()
    temporary.unlink()


@contextmanager
def replacing(path: Path, overwrite: bool) -> Iterator[BinaryIO]:
    """Open a temporary file that takes the name ``path`` once it is whole.

    Write to it with its own methods only. Some libraries take a file's descriptor, and
    then overlook a write that a full disk has cut short.
    """
    path = Path(os.path.realpath(path))
    temporary, file = _open_beside(path)
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if overwrite:
            if path.exists():
                shutil.copymode(path, temporary)
            temporary.replace(path)
            return
        try:
            # Unlike a rename, a link fails if the name was taken meanwhile.
            os.link(temporary, path)
        except OSError:
            if path.exists():
                raise _already_there(path) from None
            temporary.replace(path)  # This file system has no links.
    except OSError as error:
        if error.errno and not error.filename:
            error.filename = str(path)
        raise
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def replacing_folder(path: Path, overwrite: bool) -> Iterator[Path]:
    """Make a temporary folder that takes the name ``path`` once it is whole."""
    path = Path(os.path.realpath(path))
    new, old = _name_beside(path), _name_beside(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    new.mkdir()
    try:
        yield new
        if path.exists():
            if not overwrite:
                raise _already_there(path)
            path.rename(old)
        new.rename(path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        for folder in (new, old):
            shutil.rmtree(folder, ignore_errors=True)
