"""Build a DataFrame quickly. For one short run, the usual way takes as long as the run."""

from functools import lru_cache

import numpy as np
import pandas as pd

try:
    from pandas.api.internals import create_dataframe_from_blocks as _from_blocks
except ImportError:  # before pandas 3
    _from_blocks = None


def long_frame(names: tuple[str, ...], first: np.ndarray, others: np.ndarray) -> pd.DataFrame:
    """A column of integers, and then one for each row of `others`."""
    if _from_blocks is None:
        frame = pd.DataFrame(others.T, None, names[1:], copy=False)
        frame.insert(0, names[0], first)
        return frame
    places = np.arange(len(names))
    blocks = [(first[None], places[:1]), (others, places[1:])]
    return _from_blocks(blocks, pd.RangeIndex.from_range(range(len(first))), _columns(names).view())


@lru_cache(maxsize=8)
def _columns(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)
