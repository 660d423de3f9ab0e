"""The threads of OpenMP and BLAS: their limits are ours, and BLAS gives way to ours."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController


@lru_cache(maxsize=1)
def _search(n_modules: int) -> Any:
    """Find the libraries that have threads: a slow search, redone after an import."""
    return ThreadpoolController()


def _libraries(api: str) -> Any:
    return _search(len(sys.modules)).select(user_api=api)


def _limits(api: str) -> list[int]:
    pools = _libraries(api).info()
    return [pool["num_threads"] for pool in pools if pool["num_threads"]]


class _Blas:
    """BLAS has one limit for the whole process, so calls that overlap share a hold."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_holders = 0
        self._own_limits: list[int] = []

    def limits(self) -> list[int]:
        """Return the limits that the user left it with."""
        with self._lock:
            return self._own_limits if self._n_holders else _limits("blas")

    @contextmanager
    def on_one_thread(self) -> Iterator[None]:
        """Keep its threads asleep. Once woken, they spin on cores that ours need."""
        with self._lock:
            if not self._n_holders:
                self._own_limits = _limits("blas")
                self._limiter = _libraries("blas").limit(limits=1)
            self._n_holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._n_holders -= 1
                if not self._n_holders:
                    self._limiter.restore_original_limits()


BLAS = _Blas()


def pool_limits() -> list[int]:
    """Return what ``threadpool_limits`` allows OpenMP, or BLAS where there is none."""
    # These variables are for BLAS alone, and would hide a limit that is for all.
    is_set_apart = {"OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"} & {*os.environ}
    return _limits("openmp") or ([] if is_set_apart else BLAS.limits())
