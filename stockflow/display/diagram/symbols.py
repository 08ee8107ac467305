"""The small signs of a stock-and-flow diagram."""

import numpy as np

from stockflow.display.diagram.canvas import Canvas
from stockflow.display.diagram.geometry import Box
from stockflow.display.diagram.shapes import DIE, PIPE_WIDTH
from stockflow.display.style import COLOURS, INK

BLUE, VERMILION, GREEN = COLOURS[:3]
GREY, PALE_BLUE, WHITE = "#666666", "#E6F1F8", "#FFFFFF"

# By kind of link: the colour, the line style, and what the key says.
ARROWS = {
    "influence": (BLUE, "-", ""),
    "initial": (GREY, ":", "initial value"),
    "also": (VERMILION, "--", "also changes, for each one moved"),
    "sets": (GREEN, "-.", "event sets"),
}


def pipe(canvas: Canvas, route: list[complex]) -> None:
    tip = route[-1]
    heading = (tip - route[-2]) / abs(tip - route[-2])
    shaft = [*route[:-1], tip - 10 * heading]
    canvas.line(shaft, INK, PIPE_WIDTH)
    canvas.line(shaft, WHITE, PIPE_WIDTH - 2.2)
    canvas.shape(tip + heading * np.array([-1, -12 + 6.5j, -12 - 6.5j]), INK, INK)


def valve(canvas: Canvas, centre: complex, heading: complex) -> None:
    canvas.shape(centre + heading * np.array([-6 + 9j, 6 + 9j, -6 - 9j, 6 - 9j]), WHITE, INK, 1.2)


def delay(canvas: Canvas, centre: complex, heading: complex) -> None:
    """Two strokes across a pipe."""
    for offset in (-2, 2):
        canvas.line(centre + heading * (offset + np.array([-7.5j, 7.5j])), VERMILION, 1.7)


def die(canvas: Canvas, centre: complex) -> None:
    canvas.box(Box(centre, DIE * (1 + 1j)), VERMILION, VERMILION, 0.5, radius=2)
    for pip in (0, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j):
        canvas.box(Box(centre + 2.6 * pip, 2 + 2j), WHITE, WHITE, 0, radius=1)


def cloud(canvas: Canvas, box: Box) -> None:
    angles = np.linspace(0, 2 * np.pi, 84, endpoint=False)
    radii = 0.4 + 0.11 * np.abs(np.sin(3.5 * angles + 0.5)) ** 0.8
    outline = box.size.real * np.cos(angles) + 1j * box.size.imag * np.sin(angles)
    canvas.shape(box.centre + radii * outline, WHITE, GREY, 1.1)


def curve(canvas: Canvas, centre: complex) -> None:
    """A tiny graph, for a lookup."""
    canvas.line(centre + np.array([-5 + 5j, -5 - 5j, 6 - 5j]), GREY, 0.8)
    canvas.line(centre + np.array([-4 - 3j, -1 - 2j, 2 + 3j, 6 + 4j]), BLUE, 1.1)


def arrow(canvas: Canvas, points: np.ndarray, kind: str) -> None:
    colour, style, _ = ARROWS[kind]
    tip = points[-1]
    clear = np.abs(points - tip) > 5
    shaft = points[clear] if clear.any() else points[:1]
    heading = (tip - shaft[-1]) / abs(tip - shaft[-1])
    canvas.line([*shaft, tip - 4 * heading], colour, 0.9 if style == "-" else 1.2, ls=style)
    canvas.shape(tip + heading * np.array([0, -7 + 2.6j, -5.6, -7 - 2.6j]), colour, colour, 0.4)
