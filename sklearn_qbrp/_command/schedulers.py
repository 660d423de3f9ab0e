"""Computing Dask's graphs on this machine's threads, or on a cluster."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from .._files.frame import require
from .._warnings import TOPIC, warn
from .._workers import default_threads


class Scheduler(NamedTuple):
    """Computes as ``dask.compute`` does."""

    compute: Callable[..., Any]
    n_threads: int


@contextmanager
def on_threads(count: int | None, verbose: bool) -> Iterator[Scheduler]:
    """Compute here. Leaving waits for the threads, so that none writes afterwards."""
    dask, count = require("dask", "OME-Zarr"), count or default_threads()
    with ThreadPoolExecutor(count) as pool, ExitStack() as stack:
        if verbose:
            from tqdm.dask import TqdmCallback

            stack.enter_context(TqdmCallback(unit="task", leave=False))
        yield Scheduler(partial(dask.compute, scheduler="threads", pool=pool), count)


@contextmanager
def on_a_cluster(address: str, folders: Sequence[Path]) -> Iterator[Scheduler]:
    """Compute on a cluster that sees some folders, and repeat its workers' warnings."""
    dask, distributed = (require(n, "--scheduler") for n in ("dask", "distributed"))
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"no Dask scheduler answers at {address} ({error}). Give the address that "
            "`dask scheduler` prints."
        ) from error
    with client:
        # A worker that cannot see a store would take its chunks for empty ones.
        seen = [client.run(os.path.isdir, str(path.absolute())) for path in folders]
        if not all(answers and all(answers.values()) for answers in seen):
            raise ValueError(
                f"the cluster at {address} has no workers, or they cannot see the "
                "input and the output. Each needs one path on all machines."
            )
        before = {when for when, _ in client.get_events(TOPIC)}
        count = sum(client.nthreads().values())
        yield Scheduler(partial(dask.compute, scheduler=client), count)
        for when, message in client.get_events(TOPIC):
            if when not in before:
                warn(message["text"])
