"""How models, results and comparisons show themselves in a notebook."""

import networkx as nx

from stockflow.display.diagram import draw_on
from stockflow.display.markup import svg


def model_svg(model: nx.DiGraph) -> str:
    return svg(draw_on(model))
