"""Keep stocks from being overdrawn within a step, with nobody made or lost."""

from stockflow.engine.kernel import inline, kernel
from stockflow.engine.variates import binomial
from stockflow.engine.workspace import (
    AMOUNT,
    BOUNDED,
    HITS,
    LOST,
    PARTNER,
    ROW,
    STOCHASTIC,
    WHOLE,
    Workspace,
)

# Rows of `pending`, which is all 0 between calls.
_WAITING, _TRIAL, _SIGN = range(3)
PENDING_ROWS = 3
# Inflows to a continuous stock count as available. Round a loop of empty stocks that need not
# settle, so after this many passes they stop counting.
_GENEROUS_PASSES = 100


@inline
def _change(k: Workspace, lane: int, use: int) -> float:
    return k.rows[k.moved + k.uses[use, PARTNER], lane] * k.rows[k.uses[use, AMOUNT], lane]


@inline
def _is_drawn(k: Workspace, use: int) -> bool:
    return k.transitions[k.uses[use, PARTNER], STOCHASTIC] != 0


@kernel
def _left(k: Workspace, lane: int, state: int) -> float:
    """What a state holds after the stochastic events that take from it."""
    left = k.rows[k.states[state, ROW], lane]
    for use in range(k.first_use[state], k.first_use[state + 1]):
        if _is_drawn(k, use):
            left += min(_change(k, lane, use), 0.0)
    return left


def thin_draws(k: Workspace, lane: int) -> int:
    """Entry: keep a random subset of the events that overdraw, favouring no flow."""
    rows, pending, count = k.rows, k.pending, 0
    for state in range(k.state_count):
        if k.states[state, BOUNDED] and _left(k, lane, state) < 0.0:
            for use in range(k.first_use[state], k.first_use[state + 1]):
                j = k.uses[use, PARTNER]
                if _is_drawn(k, use) and _change(k, lane, use) < 0.0 and not pending[_SIGN, j]:
                    pending[_SIGN, j] = 1.0 if rows[k.moved + j, lane] > 0.0 else -1.0
                    k.involved[count] = j
                    count += 1
                    k.tallies[HITS, j] += 1.0
    for i in range(0 if k.resets else count):
        j = k.involved[i]
        pending[_WAITING, j] = abs(rows[k.moved + j, lane])
        rows[k.moved + j, lane] = 0.0
    # Each pass admits a random part of the waiting events, halved until it fits. Events are
    # treated alike throughout, so the survivors are a uniform sample.
    while not k.resets and _drop_hopeless(k, lane, count) and not k.halt:
        while not _admit(k, lane, count):
            for i in range(count):
                j = k.involved[i]
                pending[_TRIAL, j] = binomial(k.streams, lane, pending[_TRIAL, j], 0.5)
    for i in range(count):
        pending[_SIGN, k.involved[i]] = 0.0
    return 0


@kernel
def _overdraws(k: Workspace, lane: int, j: int) -> bool:
    for change in range(k.first_change[j], k.first_change[j + 1]):
        state = k.changes[change, PARTNER]
        takes = k.rows[k.changes[change, AMOUNT], lane] * k.pending[_SIGN, j] < 0.0
        if takes and k.states[state, BOUNDED] and _left(k, lane, state) < 0.0:
            return True
    return False


@kernel
def _drop_hopeless(k: Workspace, lane: int, count: int) -> bool:
    """Give up on the flows with no room for even one more event. True if any still wait."""
    waiting = False
    for i in range(count):
        j = k.involved[i]
        k.rows[k.moved + j, lane] += k.pending[_SIGN, j]
        if k.pending[_WAITING, j] and _overdraws(k, lane, j):
            k.tallies[LOST, j] += k.pending[_WAITING, j]
            k.pending[_WAITING, j] = 0.0
        k.rows[k.moved + j, lane] -= k.pending[_SIGN, j]
        k.pending[_TRIAL, j] = k.pending[_WAITING, j]
        waiting |= k.pending[_WAITING, j] > 0.0
    return waiting


@kernel
def _admit(k: Workspace, lane: int, count: int) -> bool:
    """Add the trial events if they all fit."""
    fits = True
    for i in range(count):
        j = k.involved[i]
        k.rows[k.moved + j, lane] += k.pending[_SIGN, j] * k.pending[_TRIAL, j]
    for i in range(count):
        j = k.involved[i]
        fits = fits and not (k.pending[_TRIAL, j] > 0.0 and _overdraws(k, lane, j))
    for i in range(count):
        j = k.involved[i]
        if fits:
            k.pending[_WAITING, j] -= k.pending[_TRIAL, j]
        else:
            k.rows[k.moved + j, lane] -= k.pending[_SIGN, j] * k.pending[_TRIAL, j]
    return fits


def limit_flows(k: Workspace, lane: int, is_step: int) -> int:
    """Entry: scale deterministic outflows down, in proportion. Returns whether any were."""
    passes = 0
    while passes < _GENEROUS_PASSES + 2:
        scaled = False
        for state in range(k.state_count):
            if k.states[state, BOUNDED]:
                generous = passes < _GENEROUS_PASSES and not k.states[state, WHOLE]
                scaled |= _scale(k, lane, state, generous, is_step)
        if not scaled:
            break
        passes += 1
    return passes


@kernel
def _scale(k: Workspace, lane: int, state: int, generous: bool, is_step: int) -> bool:
    available, asked = k.rows[k.states[state, ROW], lane], 0.0
    for use in range(k.first_use[state], k.first_use[state + 1]):
        change = _change(k, lane, use)
        if not _is_drawn(k, use):
            asked -= min(change, 0.0)
            available += max(change, 0.0) if generous else 0.0
        elif is_step:
            available += change if generous else min(change, 0.0)
    if asked <= max(available, 0.0) * (1.0 + 1e-14):
        return False
    for use in range(k.first_use[state], k.first_use[state + 1]):
        j = k.uses[use, PARTNER]
        if not _is_drawn(k, use) and _change(k, lane, use) < 0.0:
            before = k.rows[k.moved + j, lane]
            k.rows[k.moved + j, lane] = before * (max(available, 0.0) / asked)
            if is_step and k.states[state, WHOLE]:
                k.tallies[HITS, j] += 1.0
                k.tallies[LOST, j] += before - k.rows[k.moved + j, lane]
    return True
