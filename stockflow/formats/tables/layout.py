"""Find the table in a grid: its header, its rows of data, and its time column."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, pairwise

from stockflow.errors import StockflowError, unknown, warn
from stockflow.formats.tables.cells import Cell, Entry, is_missing, key_of, readings, text_of
from stockflow.formats.tables.dates import looks_like_date
from stockflow.formats.tables.grids import MAX_CELLS, Grid, is_value

_SAMPLE_ROWS = 300
_TIME_NAME = re.compile(
    r"(t|(time|date|day|week|month|year|hour|minute|second|datetime|timestamp)s?"
    r"|datum|zeit|tag|jour|fecha|d[ií]a)( ?[(\[].*)?"
)
_UNIT = re.compile(r"[(\[].*[)\]]|[-%#]|units?|counts?|persons|people|[dhs]|kg|n|.*/.*")
_SUMMARY = re.compile(r"(grand )?(totals?|totale|sum|summe|gesamt|mean|average):?")


@dataclass
class Table:
    names: list[str]  # "" where a column has none
    places: list[str]
    rows: list[list[Cell]]
    sep: str | None = None

    def column(self, index: int) -> list[Entry]:
        return [Entry(at, _at(row, index)) for at, row in zip(self.places, self.rows, strict=True)]

    def find(self, name: object) -> int:
        """The column of that name: as it is spelled, or else in any case and padding."""
        found = [i for i, other in enumerate(self.names) if other == str(name)]
        found = found or [i for i, other in enumerate(self.names) if key_of(other) == key_of(name)]
        if not found:
            raise unknown("column", name, filter(None, self.names))
        if found[1:]:
            raise StockflowError(f"More than one column is called '{name}'. Rename one.")
        return found[0]


def _at(row: list[Cell], index: int) -> Cell:
    return row[index] if index < len(row) else None


def find_table(grid: Grid, header: int | None) -> Table:
    if header is None:
        header, first = _find_header(grid)
    elif header in grid.rows:
        first = header + 1
    else:
        raise StockflowError(f"{grid.place(header)} is empty, so it cannot be the header.")
    # Below the header, only rows without a value (units, say) are passed over.
    numbers = [
        number
        for number, row in grid.rows.items()
        if number >= first or (number > header and any(map(is_value, row)))
    ]
    if not numbers:
        raise StockflowError(f"{grid.place(header)} is a header with no data below it.")
    rows = [grid.rows[number] for number in numbers]
    names = [text_of(cell) for cell in grid.rows[header]]
    names += [""] * (max(map(len, rows)) - len(names))
    if len(names) * len(rows) > MAX_CELLS:
        raise StockflowError(f"The table spans over {MAX_CELLS:,} cells. Save only what you need.")
    return Table(names, [grid.place(number) for number in numbers], rows, grid.sep)


def _find_header(grid: Grid) -> tuple[int, int]:
    """The numbers of the header and of the first row of data."""
    rows = dict(islice(grid.rows.items(), _SAMPLE_ROWS))
    counts = Counter(i for row in rows.values() for i, cell in enumerate(row) if is_value(cell))
    if not counts:
        raise StockflowError(
            "There is no table of numbers here. It needs a row of column names, then a row for "
            "each time. If it has them, give sep= and header=."
        )
    half = max(counts.values()) / 2
    anchor = min(i for i, count in counts.items() if count >= half)
    first, *_ = data = [number for number, row in rows.items() if is_value(_at(row, anchor))]
    if data[1:] and len(rows[first]) == anchor + 1 and data[1] > first + 1 == min(rows) + 1:
        first = data[1]  # a year or a date as the title
    above = [number for number in rows if number < first]
    if not any(_names(rows[number]) for number in above):
        raise StockflowError(
            f"{grid.place(first)} holds values, and there are no column names above it. "
            "Add a row of names, or give its number as header=."
        )

    def merit(number: int) -> tuple[int, bool, bool, int]:
        names = _names(rows[number])
        units = 2 * sum(bool(_UNIT.fullmatch(name)) for name in names) >= len(names)
        named = len({key_of(cell) for cell in rows[number] if cell is not None})
        if is_value(_at(rows[number], anchor)) or not names:
            return 0, False, False, number
        timed = any(_TIME_NAME.fullmatch(name) for name in names)
        return min(named, width), timed, not units and len(names) == named, number

    width = max(sum(cell is not None for cell in rows[number]) for number in data)
    return max(above[-3:], key=merit), first


def _names(row: list[Cell]) -> set[str]:
    return {key_of(cell) for cell in row if cell is not None and not is_value(cell)}


def time_column(table: Table, time: object) -> int:
    """The column asked for, or the first, unless that cannot be time and another is named so."""
    if time is not None:
        return table.find(time)
    used = (i for i, name in enumerate(table.names) if name or any(_at(r, i) for r in table.rows))
    first = next(used, 0)
    cells = [cell for _, cell in table.column(first) if is_value(cell)]
    timed = [i for i, name in enumerate(table.names) if _TIME_NAME.fullmatch(key_of(name))]
    if first in timed or len(timed) != 1 or any(map(looks_like_date, cells)):
        return first
    values = [next(iter(readings(cell).values())) for cell in cells]
    if not table.names[first] or len(values) < 2 or any(a >= b for a, b in pairwise(values)):
        return timed[0]
    warn(
        f"The first column, '{table.names[first]}', is taken as time, though there is also "
        f"'{table.names[timed[0]]}'. Give time= to say which is meant."
    )
    return first


def drop_margins(table: Table, clock: int) -> None:
    """Leave out rows that have neither a time nor a number, and totals below the data."""
    kept = [
        i
        for i, row in enumerate(table.rows)
        if not is_missing(_at(row, clock)) or any(map(is_value, row))
    ]
    if not kept:
        raise StockflowError("The table has no rows with a time. Name its column with time=.")
    while kept[1:] and _is_footer(table.rows[kept[-1]], table.rows[kept[0]], clock):
        kept.pop()
    table.places, table.rows = [table.places[i] for i in kept], [table.rows[i] for i in kept]


def _is_footer(row: list[Cell], first: list[Cell], clock: int) -> bool:
    if not any(map(is_value, row)):
        return is_value(_at(first, clock))
    labels = [i for i, cell in enumerate(row) if _SUMMARY.fullmatch(key_of(cell))]
    return bool(labels) and not is_value(_at(row, clock))
