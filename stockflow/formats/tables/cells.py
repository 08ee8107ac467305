"""What one cell holds, and how a column of them is read as numbers."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import date, datetime, timedelta
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from stockflow.errors import StockflowError

Cell = str | float | datetime | timedelta | None

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "none"}
_MISSING |= {"nd", "n.d.", "missing", "-", "--", "–", "—", ".", "..", "...", "?"}
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\x1a\u200b\u200e\u200f\ufeff]")
_LONGEST_NUMBER = 60
_NUMBERS = {
    point: re.compile(
        r"(?:[0-9]*|[1-9][0-9]{0,2}"  # plain digits, or in thousands or lakhs
        rf"([{group} '’])(?:[0-9]{{2}}\1)*[0-9]{{3}}(?:\1[0-9]{{3}})*)"
        rf"(?:[{point}][0-9]*)?(?:[eE][-+]?[0-9]+)?"
    )
    for point, group in (".,", ",.")
}


class Entry(NamedTuple):
    """A cell, and what messages call its row."""

    place: str
    cell: Cell

    def fault(self, column: str, problem: str) -> StockflowError:
        return StockflowError(f"{self.place}, column '{column}': {shown(self.cell)} {problem}")


def shown(cell: Cell) -> str:
    return "an empty cell" if cell is None else repr(text_of(cell)[:60])


def text_of(cell: Cell) -> str:
    return "" if cell is None else f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def key_of(name: object) -> str:
    """A name as it is looked up: whatever its case and padding, and with _ as a space."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().replace("_", " ").split())


def tidy(value: Any) -> Cell:
    """A value from a file or a DataFrame as a cell. Blank is None."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = value.astype(f"{value.dtype.char}8[us]").item()
    if value is None or isinstance(value, datetime | timedelta):
        return value
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day)
    if isinstance(value, Number) and not isinstance(value, bool | complex):
        try:
            return float(value)  # type: ignore[arg-type]
        except OverflowError:
            return math.inf
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", str(value))).split()) or None


def is_missing(cell: Cell) -> bool:
    return cell is None or cell != cell or (isinstance(cell, str) and cell.lower() in _MISSING)


def readings(cell: Cell) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number."""
    if isinstance(cell, float):
        return dict.fromkeys(_NUMBERS, cell) if math.isfinite(cell) else {}
    if not isinstance(cell, str) or len(cell) > _LONGEST_NUMBER:
        return {}
    if cell.isdecimal():
        return dict.fromkeys(_NUMBERS, float(cell))
    # Full-width forms only: folding more would turn 10² into 102.
    text = re.sub("[！-～]", lambda wide: chr(ord(wide[0]) - 0xFEE0), cell).replace("−", "-")
    text, divisor = (text[:-1].rstrip(), 100.0) if text.endswith("%") else (text, 1.0)
    if signed := re.fullmatch(r"[-–](.+)|\((.+)\)|(.+)-", text):
        text, divisor = signed[signed.lastindex or 0], -divisor
    else:
        text = text.removeprefix("+")
    found = {}
    for point, pattern in _NUMBERS.items():
        if re.match(r"[.,]?[0-9]", text) and (match := pattern.fullmatch(text)):
            digits = text.replace(match[1], "") if match[1] else text
            found[point] = float(digits.replace(",", ".")) / divisor
    return {point: value for point, value in found.items() if math.isfinite(value)}


def marks_shown(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell cannot be read without."""
    return {next(iter(found)) for cell in set(cells) if len(found := readings(cell)) == 1}


def to_numbers(
    name: str, entries: Sequence[Entry], decimal: str | None, elsewhere: set[str], sep: str | None
) -> list[float]:
    """A column's numbers. `elsewhere` has the decimal marks that the table's numbers show."""
    known = {cell: readings(cell) for _, cell in entries if not is_missing(cell)}
    filled = [entry for entry in entries if not is_missing(entry.cell)]
    for entry in filled:
        if not known[entry.cell]:
            raise entry.fault(
                name,
                "is not a number. Correct it, or if it marks a gap, "
                f"give missing={shown(entry.cell)}.",
            )
    point = decimal or _decimal_mark(name, filled, known, elsewhere, sep)
    for entry in filled:
        if point not in known[entry.cell]:
            raise entry.fault(
                name,
                f"is not a number with '{point}' as the decimal mark. "
                "Write the whole column one way, and give that mark as decimal=.",
            )
    return [known[cell][point] if cell in known else math.nan for _, cell in entries]


def _decimal_mark(
    name: str,
    filled: Sequence[Entry],
    known: dict[Cell, dict[str, float]],
    elsewhere: set[str],
    sep: str | None,
) -> str:
    for found in known.values():
        if len(found) == 1:
            return next(iter(found))
    unclear = [entry for entry in filled if len(set(known[entry.cell].values())) > 1]
    if not unclear:
        return "."
    if len(elsewhere) == 1:
        return next(iter(elsewhere))
    # 1.234 is a decimal between commas, and between tabs unless it stands among whole numbers.
    if all("." in str(entry.cell) for entry in unclear) and (
        sep == "," or (sep not in (";", None) and len(unclear) == len(filled))
    ):
        return "."
    ways = [f"{value:.15g} (decimal='{mark}')" for mark, value in known[unclear[0].cell].items()]
    raise unclear[0].fault(name, f"could be {' or '.join(ways)}. Give decimal= to say which.")
