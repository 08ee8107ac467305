"""The stock-and-flow diagram."""

import networkx as nx
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stockflow.display.diagram.layout import lay_out
from stockflow.display.diagram.painting import frame_of, paint
from stockflow.display.style import check_picture_path, save_figure
from stockflow.errors import StockflowError
from stockflow.files import PathLike

_MOST_INCHES = 40  # a larger diagram is scaled down, which keeps a PNG within memory


def draw(
    model: nx.DiGraph,
    path: PathLike | None = None,
    *,
    ax: Axes | None = None,
    sub_stages: bool = False,
    layout: str = "stored",
) -> Axes:
    """Draw a model's stock-and-flow diagram, and return the axes.

    Args:
        path: A .svg, .png or .pdf file to write. With a path, pyplot opens no figure.
        ax: Axes to draw in. The diagram, with its text, is scaled to fit them.
        sub_stages: Show the sub-stages inside each stock that has a delay.
        layout: "stored" uses the model's positions where it has them; "auto" ignores them.
    """
    if path is not None:
        if not isinstance(path, str) and not hasattr(path, "__fspath__"):
            raise StockflowError(f"path must name a file, not {path!r}. Give axes as ax=.")
        check_picture_path(path)
    ax = draw_on(model, ax, sub_stages, layout, shown=path is None)
    if path is not None:
        save_figure(ax.figure.figure, path)
    return ax


def draw_on(
    model: nx.DiGraph,
    ax: Axes | None = None,
    sub_stages: bool = False,
    layout: str = "stored",
    shown: bool = False,
) -> Axes:
    """With no axes, draw on a figure of the diagram's size, which pyplot knows of if `shown`."""
    diagram = lay_out(model, sub_stages, layout)
    if ax is None:
        size = frame_of(diagram).size / 72
        size *= min(1, _MOST_INCHES / max(size.real, size.imag))
        if shown:
            import matplotlib.pyplot as plt

            figure = plt.figure(figsize=(size.real, size.imag), layout="none")
        else:
            figure = Figure((size.real, size.imag), layout="none")
        ax = figure.add_axes((0, 0, 1, 1))
    paint(diagram, ax)
    return ax
