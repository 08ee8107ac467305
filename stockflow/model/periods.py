"""The units of time that dates can be counted in."""

MONTHS = {"month": 1, "quarter": 3, "year": 12}
DAYS = {"second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1.0, "week": 7.0}
DAYS |= {unit: months * 365.25 / 12 for unit, months in MONTHS.items()}
_SHORT = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour", "d": "day"}
_SHORT |= {"wk": "week", "mo": "month", "y": "year", "yr": "year", "a": "year"}


def period_named(unit: object) -> str | None:
    """The key of DAYS that a word such as "Years" or "yr" stands for."""
    word = str(unit).strip().casefold()
    word = _SHORT.get(word) or _SHORT.get(word.removesuffix("s")) or word.removesuffix("s")
    return word if word in DAYS else None
