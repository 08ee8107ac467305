"""Tables of data over time, as people save them."""

from stockflow.formats.tables.reading import read_data

__all__ = ["read_data"]
