"""The kinds of input that ``draws.py`` draws, and the rules that it switches off.

Every module in this folder is found by the driver, and may define three dictionaries.

``KINDS``
    From a name to a function ``(rng, pictures)`` that returns a `Draw`. ``pictures``
    is a list of 8-bit RGB photographs, which `scenes.scene` takes.
``RULES``
    From a name to a `Rule`.
``FITTED``
    From an entry of the table of constants, as "section.name", to a `Search`.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, contextmanager
from typing import NamedTuple
from unittest import mock

import numpy as np

from sklearn_qbrp._constants import TUNED

QUICK = {"preset": "fast", "n_threads": 1}  # for every call


class Draw(NamedTuple):
    """One input, and the public call that treats it."""

    clean: np.ndarray
    damaged: np.ndarray
    # ``treat(damaged)`` is the result.
    treat: Callable
    # A few words that describe the input, shown if it is the worst case.
    about: str = ""
    # The gain is measured from ``control(damaged)``, or else from the input. To see
    # that an option leaves an input alone, this is the same call without the option.
    control: Callable | None = None
    # ``probe(damaged)`` returns a list of arrays that decide the result, such as a
    # finder's marks. ``treat`` is skipped if it was run with the same arrays before,
    # and ``control`` is run only once.
    probe: Callable | None = None


class Rule(NamedTuple):
    """A heuristic: the kinds that it can affect, and the changes that switch it off."""

    kinds: Sequence[str]
    off: dict  # as `changed` takes them


class Search(NamedTuple):
    """The kinds on which a constant is fitted, and the values that are tried."""

    kinds: Sequence[str]
    values: Sequence


@contextmanager
def changed(changes):
    """Replace constants and functions of the package for a while.

    A key is an entry of the table, as "stripes.evidence", or the full name of an
    attribute, as "sklearn_qbrp._faults.stripes._periodic".
    """
    with ExitStack() as stack:
        for name, value in changes.items():
            if name.startswith("sklearn_qbrp."):
                patch = mock.patch(name, value)
            else:
                section, entry = name.split(".")
                patch = mock.patch.object(getattr(TUNED, section), entry, value)
            stack.enter_context(patch)
        yield
