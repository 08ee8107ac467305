"""Give a stock with sub-stages a new size: newcomers start fresh, and leavers go at random."""

from stockflow.engine.kernel import kernel
from stockflow.engine.variates import binomial
from stockflow.engine.workspace import (
    ENTRY_SHARE,
    FIRST_STAGE,
    INITIAL,
    LAST_STAGE,
    ROW,
    START_SHARE,
    WHOLE,
    Workspace,
)


def place_stock(k: Workspace, lane: int, stock: int, size_row: int) -> int:
    """Entry. With no row for the size, place the initial individuals."""
    rows, stages = k.rows, k.stages
    first, last = k.stocks[stock, FIRST_STAGE], k.stocks[stock, LAST_STAGE]
    by_chance = k.counts and k.stocks[stock, WHOLE]
    column = START_SHARE if size_row < 0 else ENTRY_SHARE
    size = rows[k.stocks[stock, INITIAL] if size_row < 0 else size_row, lane]
    held = 0.0
    for i in range(first, last):
        if size_row < 0:
            rows[stages[i, ROW], lane] = 0.0
        held += rows[stages[i, ROW], lane]

    if size < held:
        for i in range(first, last):
            here = rows[stages[i, ROW], lane]
            if here != 0.0:
                kept = _chosen(k, lane, here, held, size) if by_chance else here * size / held
                rows[stages[i, ROW], lane] = kept
                held, size = held - here, max(size - kept, 0.0)
        return 0

    left, chance_left = size - held, 1.0
    while last > first + 1 and rows[stages[last - 1, column], lane] == 0.0:
        last -= 1
    for i in range(first, last):
        share = rows[stages[i, column], lane]
        added = left
        if i < last - 1:
            chance = min(share / chance_left, 1.0) if share > 0.0 else 0.0
            added = (
                binomial(k.streams, lane, left, chance) if by_chance and chance else left * chance
            )
        rows[stages[i, ROW], lane] += added
        left, chance_left = left - added, chance_left - share
    return 0


@kernel
def _chosen(k: Workspace, lane: int, here: float, everyone: float, wanted: float) -> float:
    """How many of those `here` are among `wanted` picked from `everyone`: hypergeometric."""
    others, chosen = everyone - here, 0.0
    while wanted > 0.0 and here > 0.0 and others > 0.0:
        # Toss a coin for each. If the heads fit they are all chosen; if not, only they can be.
        some, more = binomial(k.streams, lane, here, 0.5), binomial(k.streams, lane, others, 0.5)
        if some + more <= wanted:
            chosen, wanted = chosen + some, wanted - some - more
            here, others = here - some, others - more
        else:
            here, others = some, more
    return chosen + (wanted if others == 0.0 else 0.0)
