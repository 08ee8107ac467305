"""Cut a large model down to what a picture can show, and say what was left out."""

import re
from collections import Counter
from collections.abc import Mapping

import networkx as nx

from stockflow.display.diagram.contents import Contents, Link

MOST_ELEMENTS = 120
MOST_ARROWS = 300
MOST_STRATA = 6

_STRATUM = re.compile(r"(?<=.)\[.*\]$")


def abridged(contents: Contents) -> Contents:
    copies = Counter(_STRATUM.sub("", name) for name in contents.stocks)
    if _fits(contents) and max(copies.values(), default=0) <= MOST_STRATA:
        return contents
    counts = f"The model has {len(contents.stocks):,} stocks and {len(contents.flows):,} flows."
    notes = [counts]
    folded = {name: _STRATUM.sub("[…]", name) for name in contents.names()}
    if len(set(folded.values())) < len(folded):
        contents = _renamed(contents, folded)
        notes.append("[…] stands for every stratum.")
    if not _fits(contents):
        order, whole = _outwards(contents), contents
        for count in range(min(len(order), MOST_ELEMENTS), 0, -1):
            contents = _renamed(whole, {name: name for name in order[:count]})
            if _fits(contents):
                break
        notes.append(f"Only {len(contents.names())} of {len(order):,} elements are shown.")
    contents.note = " ".join(notes)
    return contents


def _fits(contents: Contents) -> bool:
    return len(contents.names()) <= MOST_ELEMENTS and len(contents.links) <= MOST_ARROWS


def _renamed(contents: Contents, names: Mapping[str, str]) -> Contents:
    """The named elements under their new names. Those that get the same name become one."""
    kept = Contents(
        {names[key]: chains for key, chains in contents.stocks.items() if key in names},
        values={names[key]: kind for key, kind in contents.values.items() if key in names},
    )
    for key, flow in contents.flows.items():
        if all(name in names for name in (key, flow.source, flow.sink) if name):
            source, sink = (end and names[end] for end in flow.ends)
            kept.flows.setdefault(names[key], flow._replace(source=source, sink=sink))
    shown, links = set(kept.names()), dict[tuple[str, str, str], Link]()
    for link in contents.links:
        start, end = names.get(link.start, ""), names.get(link.end, "")
        if start != end and start in shown and end in shown:
            links.setdefault((start, end, link.kind), link._replace(start=start, end=end))
    kept.links = list(links.values())
    return kept


def _outwards(contents: Contents) -> list[str]:
    """The elements, each after one that it is joined to, starting from the first stock."""
    graph = nx.Graph()
    graph.add_nodes_from(contents.names())
    for name, flow in contents.flows.items():
        graph.add_edges_from((name, end) for end in flow.ends if end)
    # An arrow is followed back to its start only, or a shared parameter would join everything.
    joined = graph.to_directed()
    joined.add_edges_from((link.end, link.start) for link in contents.links)
    order: dict[str, None] = {}
    for first in contents.names():
        queue = [first]
        for name in queue:
            if name not in order:
                order[name] = None
                queue += joined[name]
    return list(order)
