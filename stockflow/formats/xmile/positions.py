"""Where the file's diagrams put the variables, in points with y running down the page."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from stockflow.errors import StockflowError
from stockflow.formats.xmile.document import KINDS
from stockflow.formats.xmile.markup import number_in
from stockflow.formats.xmile.names import key_of
from stockflow.formats.xmile.scopes import Member, Scope

GAP = 100

Point = tuple[float, float]


def read_positions(scopes: list[Scope]) -> dict[str, Point]:
    """Views, modules and arrays' elements share one page: each goes below the one before."""
    positions: dict[str, Point] = {}
    bottom = None
    for view in (view for scope in scopes for view in _views(scope) if view):
        least, most = (pick(y for _, y in view.values()) for pick in (min, max))
        shift, height = 0.0 if bottom is None else bottom - least, most - least + GAP
        for member, (x, y) in view.items():
            for copy, name in enumerate(member.names.values()):
                positions.setdefault(name, (x, y + shift + copy * height))
        bottom = least + shift + height * max(len(member.names) for member in view)
    return positions


def _views(scope: Scope) -> Iterator[dict[Member, Point]]:
    model = scope.body.element
    views = [
        [(child.get("name", ""), child) for child in view if child.tag in KINDS]
        for view in model.findall("views/view")
    ]
    # Before version 1.0, each variable held its own position.
    views.append([(v.get("name", ""), at) for v in model for at in v.findall("display")])
    for view in views:
        found = [(scope.members.get(key_of(name)), _centre(shape)) for name, shape in view]
        yield {member: point for member, point in found if member and point}


def _centre(shape: Element) -> Point | None:
    """A shape with a size is placed by its corner. One that cannot be read is laid out anew."""
    try:
        x, y = (number_in(shape.get(key, ""), key) for key in "xy")
        width, height = (number_in(shape.get(key, "0"), key) for key in ("width", "height"))
    except StockflowError:
        return None
    return (x + width / 2, y + height / 2) if max(map(abs, (x, y, width, height))) < 1e9 else None
