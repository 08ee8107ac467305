"""Names that carry strata's labels, as S[young,north] does."""

from collections.abc import Iterable


def split(name: str) -> tuple[str, list[str]]:
    base, bracket, labels = name.partition("[")
    return (base, labels[:-1].split(",")) if bracket and name.endswith("]") else (name, [])


def strata_of(name: object, names: Iterable[str]) -> dict[str, str]:
    """By their labels, the names under `name`: S covers S[young,north], and so does S[north]."""
    base, wanted = split(str(name))
    found = ((key, *split(key)) for key in names if key.startswith(f"{base}["))
    return {",".join(own): key for key, _, own in found if own and set(wanted) <= set(own)}
