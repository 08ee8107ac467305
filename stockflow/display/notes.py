"""Warnings that a page shows to its reader."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from stockflow.errors import StockflowWarning


@contextmanager
def noting() -> Iterator[list[str]]:
    """A list that holds each of stockflow's warnings once the block ends. Others pass through."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StockflowWarning)
        yield notes
    for found in caught:
        if not issubclass(found.category, StockflowWarning):
            warnings.warn_explicit(found.message, found.category, found.filename, found.lineno)
        elif str(found.message) not in notes:
            notes.append(str(found.message))
