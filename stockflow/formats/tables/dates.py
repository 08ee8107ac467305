"""Dates in a time column, and their conversion to a model's time."""

import calendar
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from typing import Any

from stockflow.errors import StockflowError
from stockflow.formats.tables.cells import Cell, Entry, key_of, text_of, tidy
from stockflow.model.periods import DAYS, MONTHS, period_named

_CLOCK = re.compile(r"(?:,? |T)(\d{1,2}):(\d\d\S*?(?: ?[+-][\d:]+)?) ?(?:([AP])M)?(?: UTC)?$", re.I)
_LOOKS = re.compile(
    r"(\d{4}-W\d|\d{4}[-/年]\d\d?月?$|\d\d?/\d{4}$|\d{1,4}([-/.]) ?\d\d?\2 ?\d{1,4}(?![\d.,])"
    r"|\d{4}年|\d\d?[-. ]+[^\W\d]{3,9}[-., ]+\d\d|[a-z]{3,9}[-. ]+(\d\d?,? )?\d{4}( \d\d?:.*)?$)",
    re.I,
)
# Layouts that can be read one way only, with every separator turned into a space.
_PLAIN = ["%Y %m %d", "%d %b %Y", "%b %d %Y", "%d %B %Y", "%B %d %Y", "%d %b %y", "%Y %b %d"]
_PLAIN += ["%Y %m", "%m %Y", "%b %Y", "%B %Y"]
_ORDERS = {True: ("%d %m %Y", "%d %m %y"), False: ("%m %d %Y", "%m %d %y"), None: ("%y %m %d",)}
_DATE_NAME = re.compile("date|datum|fecha")
_SERIAL_ZERO = datetime(1899, 12, 30)
_SERIALS = (10_000, 80_000)  # 1927 to 2119


def looks_like_date(cell: Cell) -> bool:
    if isinstance(cell, str):
        return len(cell) < 60 and bool(_LOOKS.match(cell))
    return isinstance(cell, datetime)


def to_dates(
    name: str, entries: Sequence[Entry], dayfirst: bool | None, layout: str | None
) -> list[datetime]:
    """The column under the one order of day, month and year that fits all of it."""
    if layout:
        ways = [[_by_layout(cell, layout) for _, cell in entries]]
    else:
        orders = list(_ORDERS) if dayfirst is None else [dayfirst]
        ways = [[_parse(cell, order) for _, cell in entries] for order in orders[:1]]
        if any(re.match(r"\d\d?\D+\d\d?\D", text_of(cell)) for _, cell in entries):
            ways += [[_parse(cell, order) for _, cell in entries] for order in orders[1:]]
    whole = [[day for day in way if day] for way in ways if all(way)]
    if not whole:
        best = min(ways, key=lambda way: way.count(None))
        raise entries[best.index(None)].fault(
            name,
            "is not a date of the kind expected. Write dates as 2024-01-31, "
            "or describe them with dayfirst= or date_format='%d/%m/%Y'.",
        )
    # Only the day-first countries write dates with points.
    if not all(re.match(r"\d\d?\. ?\d", text_of(cell)) for _, cell in entries):
        for entry, first, *others in zip(entries, *whole, strict=True):
            if other := next((day for day in others if day != first), None):
                raise entry.fault(
                    name,
                    f"could be {first:%d %B %Y} or {other:%d %B %Y}. "
                    "Give dayfirst=True or dayfirst=False, or a date_format.",
                )
    for entry, day in zip(entries, whole[0], strict=True):
        if (day.tzinfo is None) != (whole[0][0].tzinfo is None):
            raise entry.fault(name, "and the first date must both have a time zone, or neither.")
    return whole[0]


def _by_layout(cell: Cell, layout: str) -> datetime | None:
    with suppress(ValueError, re.error):
        return cell if isinstance(cell, datetime) else datetime.strptime(text_of(cell), layout)
    return None


def _parse(cell: Cell, dayfirst: bool | None) -> datetime | None:
    if isinstance(cell, datetime):
        return cell
    text, clock = text_of(cell), time()
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    if len(text) > 60:
        return None
    if found := _CLOCK.search(text):
        hour = int(found[1]) % 12 + 12 * (found[3] in "Pp") if found[3] else int(found[1])
        try:
            clock = time.fromisoformat(f"{hour:02}:{found[2].replace(' ', '')}")
        except ValueError:
            return None
        text = text[: found.start()]
    text = re.sub("[-/., 年月日]+", " ", text).strip()
    for layout in (*_ORDERS[dayfirst], *_PLAIN):
        if day := _by_layout(text, layout):
            return datetime.combine(day, clock)
    return None


def refuse_disguised(name: str, entries: Sequence[Entry]) -> None:
    """Some calendars pass for numbers, though their differences are not lengths of time."""
    texts = [text_of(cell) for _, cell in entries]
    periods = all(re.fullmatch(r"(19|20)\d\d(0[1-9]|[1-4]\d|5[0-3])", text) for text in texts)
    if periods and len({text[:4] for text in texts}) > 1:
        raise entries[0].fault(
            name,
            "looks like a year and a week or month. Write weeks as 2024-W05, "
            "or for months give date_format='%Y%m'.",
        )
    if _DATE_NAME.search(key_of(name)) and all(
        re.fullmatch(r"[0-3]?\d\.[0-3]\d", text) for text in texts
    ):
        raise entries[0].fault(
            name, "looks like a date with no year. Add the year, or give date_format='%d.%m'."
        )


def numbers_as_dates(name: str, numbers: Sequence[float], dated: bool) -> list[datetime] | None:
    """Dates written as 20240131 or, in a column known to hold dates, as a spreadsheet's serials."""
    dated = dated or bool(_DATE_NAME.search(key_of(name)))
    if all(18e6 < number < 22e6 and number % 1 == 0 for number in numbers):
        days = [day for number in numbers if (day := _by_layout(number, "%Y%m%d"))]
        if len(days) == len(numbers):
            return days
    if dated and all(_SERIALS[0] < number < _SERIALS[1] for number in numbers):
        return [_SERIAL_ZERO + timedelta(seconds=round(number * 86400)) for number in numbers]
    return None


def unit_named(unit: Any) -> str:
    word = period_named(unit)
    if word is None:
        raise StockflowError(
            f"Dates cannot be turned into time in '{unit}'. "
            f"Give time_unit= as one of: {', '.join(DAYS)}."
        )
    return word


def length(unit: Any) -> timedelta:
    return timedelta(days=DAYS[unit_named(unit)])


def to_origin(origin: Any, dayfirst: bool | None) -> datetime:
    return to_dates("origin", [Entry("The option", tidy(origin))], dayfirst, None)[0]


def elapsed(days: Sequence[datetime], origin: datetime, unit: str) -> list[float]:
    """Time since the origin. Monthly dates count in calendar months, so that they fall evenly."""
    if origin.tzinfo and not days[0].tzinfo:
        raise StockflowError("origin has a time zone, but the dates have none. Leave it out.")
    every = [origin.replace(tzinfo=origin.tzinfo or days[0].tzinfo), *days]
    if unit in MONTHS and (
        len({(day.day, day.time()) for day in every}) == 1
        or all(day.day == calendar.monthrange(day.year, day.month)[1] for day in every)
    ):
        months = [12 * (day.year - origin.year) + day.month - origin.month for day in days]
        return [count / MONTHS[unit] for count in months]
    # Differences from a date in another zone are true lengths, across a change of the clocks too.
    zero = datetime(2000, 1, 1, tzinfo=UTC if days[0].tzinfo else None)
    first, *rest = (day - zero for day in every)
    return [(since - first) / length(unit) for since in rest]


def written(day: datetime) -> str:
    return day.isoformat(" ").removesuffix(" 00:00:00")
