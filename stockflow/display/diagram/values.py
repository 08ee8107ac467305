"""Place parameters, auxiliaries, lookups, events and traits near what they are joined to."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stockflow.display.diagram.arrows import anchors
from stockflow.display.diagram.contents import Link
from stockflow.display.diagram.geometry import (
    Box,
    Sheet,
    around,
    crossings,
    table,
    touching,
    within,
)
from stockflow.display.diagram.shapes import Diagram

NEAR = 170.0  # elements further apart than this each get their own copy of a parameter
_MARGIN = 9.0
_ROUNDS = 3
_ALONG = np.linspace(0.1, 0.9, 9)


def place_values(
    diagram: Diagram, links: list[Link], stored: Mapping[str, complex], sheet: Sheet
) -> list[Link]:
    """Returns the links, with those from a repeated parameter starting at its nearest copy."""
    for name, value in diagram.values.items():
        if name in stored:
            sheet.solids[name] = sheet.nearest_free(Box(stored[name], value.box.size), 4)
    loose = [name for name in diagram.values if name not in stored]
    fed = {link.end for link in links}
    constants = [n for n in loose if diagram.values[n].kind == "parameter" and n not in fed]
    _settle(diagram, [name for name in loose if name not in constants], links, sheet, 2)
    for name in constants:
        links = _repeat(diagram, name, links, sheet)
    _settle(diagram, [name for name in diagram.values if name not in stored], links, sheet, _ROUNDS)
    for name, value in diagram.values.items():
        value.centre = sheet.solids[name].centre
    return links


def _repeat(diagram: Diagram, name: str, links: list[Link], sheet: Sheet) -> list[Link]:
    """Write a parameter once near each group of its readers, sparing long arrows."""
    groups: dict[str, list[complex]] = {}
    moved, stocks = {}, table(stock.box for stock in diagram.stocks.values())
    for link in (link for link in links if link.start == name):
        place = sheet.solids[anchors(link.end, sheet)[0]].centre
        near = (k for k, group in groups.items() if all(_near(place, p, stocks) for p in group))
        copy = next(near, f"{name}`{len(groups)}" if groups else name)  # no name has a backtick
        groups.setdefault(copy, []).append(place)
        diagram.values[copy] = replace(diagram.values[name])
        moved[link] = link._replace(start=copy)
    return [moved.get(link, link) for link in links]


def _near(a: complex, b: complex, stocks: np.ndarray) -> bool:
    between = touching(a + (b - a) * _ALONG, 0, stocks).any(axis=0)
    return abs(a - b) < NEAR and not (between & ~touching([a, b], 0, stocks).any(axis=0)).any()


def _settle(
    diagram: Diagram, names: list[str], links: list[Link], sheet: Sheet, rounds: int
) -> None:
    """Move each value in turn to its best place, starting with those most tied to the rest."""
    joined: dict[str, list[str]] = {name: [] for name in names}
    for link in links:
        joined.get(link.start, []).append(link.end)
        joined.get(link.end, []).append(link.start)
    for _ in range(rounds):
        waiting = list(names)
        while waiting:
            name = max(waiting, key=lambda n: sum(other in sheet.solids for other in joined[n]))
            waiting.remove(name)
            sheet.solids.pop(name, None)
            others = [other for other in dict.fromkeys(joined[name]) if other in sheet.solids]
            for other in others:
                sheet.curves.pop(frozenset((name, other)), None)
            box = sheet.solids[name] = _best(diagram.values[name].box.size, others, sheet)
            for other in others:  # straight stand-ins, until the arrows are bent
                end = sheet.solids[anchors(other, sheet)[0]].centre
                line = box.centre + (end - box.centre) * np.linspace(0.1, 0.9, 12)
                sheet.curves[frozenset((name, other))] = line
    sheet.curves = {key: line for key, line in sheet.curves.items() if isinstance(key, Link)}


def _best(size: complex, others: list[str], sheet: Sheet) -> Box:
    padded = Box(0, size).grown(_MARGIN).size
    if not others:  # a value that nothing reads goes under the first stock
        frame = around(c for key, box in sheet.solids.items() for c in box.corners())
        return sheet.nearest_free(Box(frame.centre - frame.size / 2 + size / 2, size), _MARGIN)
    ends = [sheet.solids[anchors(other, sheet)[0]].centre for other in others]
    places = sheet.free_places(complex(np.mean(ends)), padded, 110 + size.real / 3)
    area = around([*places, *ends]).grown(size.real)
    segments = sheet.segments(area)
    boxes = np.stack([places, np.full_like(places, size + 10 + 10j)], axis=1)
    costs = 60.0 * touching(np.r_[segments[:, 0], segments.mean(axis=1)], 0, boxes).any(axis=0)
    pipes = within(area, table(sheet.pipes))
    for other in others:
        options = []
        for rank, key in enumerate(anchors(other, sheet)):
            solids = within(area, table(b for k, b in sheet.solids.items() if k != key))
            end = sheet.solids[key]
            options.append(20 * rank + _arrow_costs(places, size, end, solids, pipes, segments))
        costs += np.min(options, axis=0)
    return Box(complex(places[costs.argmin()]), size)


def _arrow_costs(
    places: np.ndarray,
    size: complex,
    end: Box,
    solids: np.ndarray,
    pipes: np.ndarray,
    segments: np.ndarray,
) -> np.ndarray:
    """What a straight arrow from each place would cost."""
    way = end.centre - places
    leaves, arrives = _share_inside(way, size), 1 - _share_inside(way, end.size)
    length = np.abs(way) * (arrives - leaves)
    first, last = places + way * leaves, places + way * arrives
    points = first[:, None] + (last - first)[:, None] * _ALONG
    return (
        0.25 * np.abs(way)
        + 0.001 * length**2
        + 3 * np.maximum(0, 30 - length)
        + 60 * touching(points, 4 + 4j, solids).any(axis=1).sum(axis=1)
        + 25 * touching(points, 0, pipes).any(axis=1).sum(axis=1)
        + 20 * crossings(first, last, segments)
    )


def _share_inside(way: np.ndarray, size: complex) -> np.ndarray:
    """The share of a line from a box's centre that lies inside the box."""
    return 0.5 / np.maximum(np.abs(way.real) / size.real, np.abs(way.imag) / size.imag)
