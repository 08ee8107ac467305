"""The explorer: one page of sliders and plots, for a notebook or a browser."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

import networkx as nx

from stockflow.errors import require

if TYPE_CHECKING:
    from panel.viewable import Viewable


def explore(model: nx.DiGraph, **settings: Any) -> Viewable:
    """A Panel page with sliders for the model, which shows itself in a notebook.

    The settings are those of `simulate`, and give the page its starting values. `variables`
    names the first plots. The model itself is never changed.
    """
    panel = require("panel", "app")
    from stockflow.display.explorer.page import Explorer
    from stockflow.display.explorer.scenario import opening

    page = Explorer(opening(model, settings)).layout
    if "ipykernel" in sys.modules:
        # Scripts go into the notebook. Panel's browser probe would fetch its styles from the web.
        panel.extension(inline=True, browser_info=False)
    return page


def serve(model: nx.DiGraph, *, port: int = 0, browser: bool = True, **settings: Any) -> None:
    """Serve the page to this machine alone, until Ctrl-C. Port 0 takes any that is free."""
    require("panel", "app")
    from stockflow.display.explorer.scenario import opening
    from stockflow.display.explorer.server import listen

    listen(opening(model, settings), port, browser)
