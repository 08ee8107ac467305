"""Run the register program, for one lane or across many."""

from typing import Any

from stockflow.engine.kernel import inline, kernel, link
from stockflow.engine.lanes import WIDTH, Block, load, select, store
from stockflow.engine.workspace import STEP, Workspace, execute
from stockflow.system.program import OPCODES, SHAPES

_COPY, _LOOKUP, _LOOKUP_MIN, _LOOKUP_MAX, _RECALL, _PYTHON = (
    OPCODES[word] for word in ("copy", "lookup", "lookup_min", "lookup_max", "recall", "python")
)
_ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _WHERE, _MIN, _MAX, _OR = (
    OPCODES[word] for word in ("add", "subtract", "multiply", "divide", "where", "min", "max", "or")
)
_LESS, _LESS_EQUAL, _GREATER, _GREATER_EQUAL, _EQUAL, _NOT_EQUAL = (
    OPCODES[word]
    for word in ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
)
_STEPPED, _EXTRAPOLATED = SHAPES.index("step"), SHAPES.index("extrapolate")

_python, _variate = link("python"), link("variate")


def compute(op: int, a: float, b: float, c: float) -> Any:
    """A built-in function by its code. Defined in compiler.py, from the table of functions."""


def execute_lane(k: Workspace, first: int, last: int, lane: int) -> int:
    """Entry: carry out a span of instructions in one lane."""
    rows, code = k.rows, k.code
    for at in range(first, last):
        op, target, third = code[at, 0], code[at, 1], code[at, 4]
        a, b = rows[code[at, 2], lane], rows[code[at, 3], lane]
        if op < _COPY:
            rows[target, lane] = compute(op, a, b, rows[third, lane])
        elif op == _COPY:
            rows[target, lane] = a
        elif op == _LOOKUP:
            rows[target, lane] = look_up(k, third, a)
        elif op <= _LOOKUP_MAX:
            rows[target, lane] = _extreme(k, third, a, b, 1.0 if op == _LOOKUP_MAX else -1.0)
        elif op == _RECALL:
            past = rows[STEP, lane] - a
            if past >= 0.0:
                b = rows[k.lines[third, 0] + int(past) % k.lines[third, 1], lane]
            rows[target, lane] = b
        elif op == _PYTHON:
            _python(k, third, target, lane)
        else:
            _variate(k, at, lane)
    return 0


def evaluate_lanes(k: Workspace, routine: int, lanes: int) -> int:
    """Entry: carry out a routine in the first `lanes` lanes."""
    for span in range(k.routines[routine], k.routines[routine + 1]):
        for at in range(k.spans[span, 0], k.spans[span, 1]):
            if not _execute_blocks(k, at, lanes):
                for lane in range(lanes):
                    execute(k, at, at + 1, lane)
    return 0


@inline
def _execute_blocks(k: Workspace, at: int, lanes: int) -> bool:
    """The commonest operations, a block at a time. False for any other."""
    rows, op, target = k.rows, k.code[at, 0], k.code[at, 1]
    first, second, third = k.code[at, 2], k.code[at, 3], k.code[at, 4]
    lane = 0
    while lane < lanes:
        a, b = load(rows, first, lane), load(rows, second, lane)
        value: Block
        if op == _MULTIPLY:
            value = a * b
        elif op == _DIVIDE:
            value = a / b
        elif op == _ADD:
            value = a + b
        elif op == _SUBTRACT:
            value = a - b
        elif op == _COPY:
            value = a
        elif op == _WHERE:
            value = select(a != 0.0, b, load(rows, third, lane))
        elif op == _MIN:
            value = select((a <= b) | (a != a), a, b)
        elif op == _MAX:
            value = select((a >= b) | (a != a), a, b)
        elif op == _OR:
            value = select((a != 0.0) | (b != 0.0), 1.0, 0.0)
        elif op == _LESS:
            value = select(a < b, 1.0, 0.0)
        elif op == _LESS_EQUAL:
            value = select(a <= b, 1.0, 0.0)
        elif op == _GREATER:
            value = select(a > b, 1.0, 0.0)
        elif op == _GREATER_EQUAL:
            value = select(a >= b, 1.0, 0.0)
        elif op == _EQUAL:
            value = select(a == b, 1.0, 0.0)
        elif op == _NOT_EQUAL:
            value = select(a != b, 1.0, 0.0)
        else:
            return False
        store(rows, target, lane, value)
        lane += WIDTH
    return True


@inline
def _segment(k: Workspace, first: int, count: int, at: float) -> int:
    """The last point at or before `at`, or the first point."""
    low, high = first, first + count
    while high - low > 1:
        middle = (low + high) >> 1
        if k.points[middle] <= at:
            low = middle
        else:
            high = middle
    return low


@kernel
def look_up(k: Workspace, table: int, at: float) -> float:
    first, count, shape = k.tables[table, 0], k.tables[table, 1], k.tables[table, 2]
    i, x = _segment(k, first, count, at), k.points
    if at != at:
        return at
    if shape == _EXTRAPOLATED and count > 1:
        i = min(i, first + count - 2)
    elif shape == _STEPPED or at <= x[first] or i == first + count - 1:
        return x[i + count]
    return x[i + count] + (x[i + count + 1] - x[i + count]) / (x[i + 1] - x[i]) * (at - x[i])


@kernel
def _extreme(k: Workspace, table: int, low: float, high: float, sign: float) -> float:
    first, count = k.tables[table, 0], k.tables[table, 1]
    most = max(sign * look_up(k, table, low), sign * look_up(k, table, high))
    for i in range(_segment(k, first, count, low), first + count):
        if k.points[i] > high:
            break
        if k.points[i] >= low:
            most = max(most, sign * k.points[i + count])
    return sign * most
