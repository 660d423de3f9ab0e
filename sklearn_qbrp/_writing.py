"""Writing a file whole or not at all."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


def _already_there(path: Path) -> FileExistsError:
    return FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path))


@contextmanager
def replacing(path: Path, overwrite: bool) -> Iterator[BinaryIO]:
    """Open a temporary file that takes the name ``path`` once it is whole."""
    path = Path(os.path.realpath(path))
    temporary = path.with_name(f".qbrp-{secrets.token_hex(8)}.tmp")
    try:
        file = temporary.open("x+b")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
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
    finally:
        temporary.unlink(missing_ok=True)
