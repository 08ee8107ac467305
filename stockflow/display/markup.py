"""Pieces of HTML and SVG, for notebooks and reports. All text is escaped here."""

import base64
import io
from html import escape

import matplotlib
from matplotlib.axes import Axes

from stockflow.display.diagram.lettering import any_glyphs
from stockflow.display.tables import Rows


def svg(ax: Axes) -> str:
    """The axes' figure as one <svg> element, in which text stays text."""
    buffer = io.StringIO()
    style = {"svg.fonttype": "none", "svg.hashsalt": "stockflow"}
    with matplotlib.rc_context(style), any_glyphs():
        ax.figure.figure.savefig(
            buffer,
            format="svg",
            dpi=150,
            metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")),
        )
    text = buffer.getvalue()
    return text[text.index("<svg") :]
