"""Paint a diagram that has been laid out, with a key to its marks underneath."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stockflow.display.diagram import symbols
from stockflow.display.diagram.canvas import Canvas
from stockflow.display.diagram.geometry import DOWN, LEFT, RIGHT, UP, Box, around
from stockflow.display.diagram.lettering import Lettering
from stockflow.display.diagram.shapes import (
    DIE,
    MOST_STAGES,
    SMALL_PRINT,
    STAGE,
    STAGE_PITCH,
    Diagram,
    FlowShape,
    StockShape,
    ValueShape,
)
from stockflow.display.diagram.symbols import ARROWS, BLUE, GREEN, GREY, PALE_BLUE, WHITE
from stockflow.display.style import INK

_MARGIN = 10
_MOST_INCHES = 40  # a larger diagram is scaled down, which keeps a PNG within memory
_SIGN = {"stochastic": DIE + 5, "delay": 12, "note": 0}  # the room for each sign in the key


def _frame(diagram: Diagram) -> Box:
    """All that is painted, with a margin."""
    boxes = [diagram.frame, *(box for _, _, box in _key(diagram))]
    return around(corner for box in boxes for corner in box.corners()).grown(_MARGIN)


def _new_axes(size: complex, shown: bool) -> Axes:
    inches = size * min(1 / 72, _MOST_INCHES / max(size.real, size.imag))
    make: Callable[..., Figure] = Figure
    if shown:
        from matplotlib.pyplot import figure as make
    return make(figsize=(inches.real, inches.imag), layout="none").add_axes((0, 0, 1, 1))


def painted(diagram: Diagram, ax: Axes | None = None, shown: bool = False) -> Axes:
    """With no axes, it gets a figure of its own size, which pyplot knows of if `shown`."""
    frame = _frame(diagram)
    ax = _new_axes(frame.size, shown) if ax is None else ax
    canvas = Canvas(ax)
    for flow in diagram.flows.values():
        symbols.pipe(canvas, flow.route)
    for arrow in diagram.arrows:
        symbols.arrow(canvas, arrow.points, arrow.link.kind)
        canvas.write(arrow.amount, arrow.label, ARROWS[arrow.link.kind][0])
    for flow in diagram.flows.values():
        _flow(canvas, flow)
    for stock in diagram.stocks.values():
        _stock(canvas, stock)
    for value in diagram.values.values():
        _value(canvas, value)
    for kind, words, box in _key(diagram):
        _key_entry(canvas, kind, words, box)
    canvas.show(frame)
    return ax


def _flow(canvas: Canvas, flow: FlowShape) -> None:
    for cloud in flow.clouds:
        symbols.cloud(canvas, cloud)
    symbols.valve(canvas, flow.valve, flow.heading)
    name = Box(flow.label + flow.indent / 2 + 0.5j * flow.law.size.imag, flow.name.size)
    canvas.write(flow.name, name.centre)
    if flow.pipe.stochastic:
        symbols.die(canvas, name.beside(LEFT, DIE, 3).centre)
    if flow.pipe.delay:
        symbols.delay(canvas, flow.valve - 16 * flow.heading, flow.heading)
        canvas.write(flow.law, flow.label - 0.5j * flow.name.size.imag, GREY)


def _stock(canvas: Canvas, stock: StockShape) -> None:
    canvas.box(stock.box, PALE_BLUE, INK, 1.5)
    canvas.write(stock.name, stock.centre + 0.5j * stock.inner.imag)
    inner = Box(stock.centre - 0.5j * stock.name.size.imag, stock.inner)
    corner = complex(inner.side(LEFT).real, inner.side(UP).imag)
    for row, (chain, caption) in enumerate(zip(stock.chains, stock.captions, strict=True)):
        left = corner - 1j * STAGE_PITCH.imag * (row + 0.5)
        canvas.write(caption, left + 4 + caption.size.real / 2, GREY)
        numbers = [str(i + 1) for i in range(chain.stages)]
        if chain.stages > MOST_STAGES:
            numbers[MOST_STAGES - 2 : -1] = ["…"]
        cells = [
            Box(left + stock.indent + STAGE_PITCH.real * (i + 0.5), STAGE)
            for i in range(len(numbers))
        ]
        for number, cell in zip(numbers, cells, strict=True):
            if number != "…":
                canvas.box(cell, WHITE, INK, 0.9)
            canvas.write(Lettering(number, SMALL_PRINT), cell.centre)
        for before, after in pairwise(cells):
            canvas.line([before.side(RIGHT), after.side(LEFT)], INK, 1)
            canvas.shape(after.side(LEFT) + np.array([-1, -5 + 2j, -5 - 2j]), INK, INK)


def _value(canvas: Canvas, value: ValueShape) -> None:
    box, centre = value.box, value.centre
    if value.kind == "event":
        canvas.box(box, WHITE, GREEN, 1.3, radius=3)
    elif value.kind != "parameter":
        style = "--" if value.kind == "trait" else "-"
        canvas.box(box, WHITE, BLUE, 1, radius=min(12, box.size.imag / 2), ls=style)
    if value.kind == "lookup":
        symbols.curve(canvas, box.side(LEFT) + 14)
        centre += 8
    canvas.write(value.name, centre, BLUE if value.kind == "parameter" else INK)


def _key(diagram: Diagram) -> list[tuple[str, Lettering, Box]]:
    """An entry for each mark that a reader may not know, in rows under the diagram."""
    pipes = [flow.pipe for flow in diagram.flows.values()]
    kinds = {arrow.link.kind for arrow in diagram.arrows}
    entries = {
        "stochastic": "stochastic flow" * any(pipe.stochastic for pipe in pipes),
        "delay": "delay" * any(pipe.delay for pipe in pipes),
        **{kind: words for kind, (_, _, words) in ARROWS.items() if kind in kinds},
        "note": diagram.note,
    }
    start = diagram.frame.corners()[0] + 16 * DOWN
    placed, used = [], 0.0
    for kind, text in entries.items():
        if text:
            words = Lettering(text, 10 if kind == "note" else SMALL_PRINT, 80)
            size = words.size + _SIGN.get(kind, 30)
            if used and used + size.real > diagram.frame.size.real:
                start, used = start + 16 * DOWN, 0
            placed.append((kind, words, Box(start + used + size.conjugate() / 2, size)))
            used += size.real + 14
    return placed


def _key_entry(canvas: Canvas, kind: str, words: Lettering, box: Box) -> None:
    left = box.side(LEFT)
    canvas.write(words, box.side(RIGHT) - words.size.real / 2, GREY, flush=True)
    if kind == "stochastic":
        symbols.die(canvas, left + DIE / 2)
    elif kind == "delay":
        symbols.delay(canvas, left + 4, RIGHT)
    elif kind in ARROWS:
        symbols.arrow(canvas, left + np.linspace(0, 26, 8), kind)
