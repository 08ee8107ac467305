"""From a model to a diagram in which everything has its place."""

import cmath
from typing import Any

import networkx as nx

from stockflow.display.diagram.abridging import abridged
from stockflow.display.diagram.arrows import bend_arrow
from stockflow.display.diagram.contents import Contents, contents_of
from stockflow.display.diagram.geometry import Sheet, around
from stockflow.display.diagram.lettering import Lettering
from stockflow.display.diagram.pipes import lay_pipes
from stockflow.display.diagram.shapes import (
    SMALL_PRINT,
    Diagram,
    FlowShape,
    StockShape,
    ValueShape,
)
from stockflow.display.diagram.stocks import place_stocks, to_scale
from stockflow.display.diagram.values import place_values
from stockflow.errors import StockflowError, unknown
from stockflow.model.definition import define

LAYOUTS = ("stored", "auto")


def lay_out(graph: nx.DiGraph, sub_stages: bool = False, layout: str = "stored") -> Diagram:
    if layout not in LAYOUTS:
        raise unknown("layout", layout, LAYOUTS)
    contents = abridged(contents_of(define(graph), sub_stages))
    diagram, sheet = _shapes(contents), Sheet()
    stored = _stored(graph, diagram) if layout == "stored" else {}
    place_stocks(diagram, contents, stored, sheet)
    lay_pipes(diagram, stored, sheet)
    # The arrows among stocks and flows come first, so that values keep out of their way.
    links = sorted(contents.links, key=lambda link: not link.amount)
    early = {
        link: bend_arrow(link, sheet)
        for link in links
        if link.start in sheet.solids and link.end in sheet.solids
    }
    links = place_values(diagram, links, stored, sheet)
    for _ in range(2):  # the second time, each arrow knows of all the others
        diagram.arrows = [early[k] if k.amount else bend_arrow(k, sheet) for k in links]
    corners = sheet.extent().corners()
    diagram.frame = around([*corners, *(p for arrow in diagram.arrows for p in arrow.points)])
    return diagram


def _shapes(contents: Contents) -> Diagram:
    return Diagram(
        {n: StockShape(Lettering(n, 13, 16), chains) for n, chains in contents.stocks.items()},
        {
            name: FlowShape(Lettering(name, 11), Lettering(pipe.delay, SMALL_PRINT, 28), pipe)
            for name, pipe in contents.flows.items()
        },
        {name: ValueShape(Lettering(name, 10.5), kind) for name, kind in contents.values.items()},
        note=contents.note if contents.names() else "The model has no stocks yet.",
    )


def _stored(graph: nx.DiGraph, diagram: Diagram) -> dict[str, complex]:
    sizes = {name: stock.box.size + 30 + 30j for name, stock in diagram.stocks.items()}
    sizes |= {name: value.box.size + 24 + 24j for name, value in diagram.values.items()}
    sizes |= {name: flow.size + 20 + 44j for name, flow in diagram.flows.items()}
    positions = graph.graph.get("positions") or {}
    if not hasattr(positions, "items"):
        raise StockflowError("The model's 'positions' must map names to (x, y).")
    stored = {name: _place(name, given) for name, given in positions.items() if name in sizes}
    if not stored.keys() & diagram.flows.keys():  # the flows' names still need room between stocks
        widest = max((flow.size.real for flow in diagram.flows.values()), default=0)
        sizes |= {name: sizes[name] + max(80, widest + 14) + 70j for name in diagram.stocks}
    return to_scale(stored, sizes)


def _place(name: str, given: Any) -> complex:
    try:
        x, y = given
        place = complex(float(x), -float(y))  # stored as on a screen, with y growing downwards
    except (TypeError, ValueError):
        place = cmath.nan
    if not cmath.isfinite(place):
        raise StockflowError(
            f"The position of '{name}' must be two finite numbers, (x, y), not {given!r}. "
            "Correct it, or draw with layout='auto'."
        )
    return place
