"""Run the register program, for one lane or across many."""

from typing import Any

from stockflow.engine.kernel import inline, kernel, link
from stockflow.engine.lanes import WIDTH, Block, Mask, load, select, store
from stockflow.engine.workspace import STEP, Workspace, execute
from stockflow.system.program import OPCODES, SHAPES

_COPY, _LOOKUP, _LOOKUP_MIN, _LOOKUP_MAX, _RECALL, _PYTHON = (
    OPCODES[word] for word in ("copy", "lookup", "lookup_min", "lookup_max", "recall", "python")
)
_ARITHMETIC = _ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _NEGATIVE, _WHERE, _MIN, _MAX = [
    OPCODES[word]
    for word in ("add", "subtract", "multiply", "divide", "negative", "where", "min", "max")
]
_TESTS = _AND, _OR, _LESS, _LESS_EQUAL, _GREATER, _GREATER_EQUAL, _EQUAL, _ = [
    OPCODES[word]
    for word in (
        "and",
        "or",
        "less",
        "less_equal",
        "greater",
        "greater_equal",
        "equal",
        "not_equal",
    )
]
_QUICK = sum(1 << op for op in (_COPY, *_ARITHMETIC, *_TESTS))
assert len(OPCODES) < 64, "_QUICK has one bit for each operation"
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
    rows, code = k.rows, k.code
    for span in range(k.routines[routine], k.routines[routine + 1]):
        for at in range(k.spans[span, 0], k.spans[span, 1]):
            op, target, lane = code[at, 0], code[at, 1], 0
            first, second, third = code[at, 2], code[at, 3], code[at, 4]
            while lane < lanes and is_quick(op):
                a, b, c = load(rows, first, lane), load(rows, second, lane), load(rows, third, lane)
                store(rows, target, lane, compute_block(op, a, b, c))
                lane += WIDTH
            while lane < lanes:
                execute(k, at, at + 1, lane)
                lane += 1
    return 0


@inline
def is_quick(op: int) -> bool:
    """Whether `compute_block` knows the operation."""
    return _QUICK >> op & 1 != 0


@inline
def compute_block(op: int, a: Block, b: Block, c: Block) -> Block:
    """The commonest operations, a block at a time."""
    if op == _MULTIPLY:
        return a * b
    if op == _DIVIDE:
        return a / b
    if op == _ADD:
        return a + b
    if op == _SUBTRACT:
        return a - b
    if op == _COPY:
        return a
    if op == _NEGATIVE:
        return -a
    if op == _WHERE:
        return select(a != 0.0, b, c)
    if op == _MIN:
        return select((a <= b) | (a != a), a, b)
    if op == _MAX:
        return select((a >= b) | (a != a), a, b)
    return select(_holds(op, a, b), 1.0, 0.0)


@inline
def _holds(op: int, a: Block, b: Block) -> Mask:
    if op == _AND:
        return (a != 0.0) & (b != 0.0)
    if op == _OR:
        return (a != 0.0) | (b != 0.0)
    if op == _LESS:
        return a < b
    if op == _LESS_EQUAL:
        return a <= b
    if op == _GREATER:
        return a > b
    if op == _GREATER_EQUAL:
        return a >= b
    return a == b if op == _EQUAL else a != b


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
