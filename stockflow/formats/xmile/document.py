"""What an XMILE file declares: its models, macros and variables, checked but not yet joined up."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from xml.etree.ElementTree import Element

from stockflow.errors import StockflowError, about, unknown, warn
from stockflow.formats.xmile import syntax
from stockflow.formats.xmile.arrays import Dimension, Index, check_size, indices, read_dimensions
from stockflow.formats.xmile.curves import read_curve
from stockflow.formats.xmile.markup import flag_in, only, text_of
from stockflow.formats.xmile.names import folded, key_of, shown
from stockflow.formats.xmile.syntax import Node
from stockflow.model.elements import Lookup

KINDS = {"stock": "Stock", "flow": "Flow", "aux": "Auxiliary", "gf": "Graphical function"}
_INSTEAD = "Use a plain stock, and give its outflow a delay once the model is loaded."
# Tags that change the numbers in ways that are not supported: what each makes, and the way round.
_REFUSED = {
    "conveyor": ("a conveyor", _INSTEAD),
    "queue": ("a queue", _INSTEAD),
    "oven": ("an oven", _INSTEAD),
    "leak": ("a conveyor's leak", "Use a plain flow."),
    "leak_integers": ("a conveyor's leak", "Use a plain flow."),
    "overflow": ("a queue's overflow", "Use a plain flow."),
    "multiplier": ("a flow that converts units", "Use two flows."),
    "init_eqn": ("a variable with a separate initial equation", "Put that in the stocks."),
    "summing": ("a summing converter", "Write the sum as its equation."),
}
_READ = {"eqn", "gf", "dimensions", "element", "inflow", "outflow", "non_negative", "units"}
_READ |= {"xpts", "ypts", "xscale", "yscale"}
_COSMETIC = {"doc", "range", "scale", "format", "display", "mathml", "event_poster"}
_NO_VARIABLES = {"group", "views", "view", "display", "interface", "style", "doc", "format"}
_NO_VARIABLES |= {"sim_specs", "behavior", "variables", "parm", "eqn", "units", "namespace"}


@dataclass(eq=False)
class Variable:
    kind: str
    name: str
    element: Element
    dimensions: tuple[Dimension, ...] = ()
    flows: list[tuple[str, str]] = field(default_factory=list)  # a stock's: the tag and its text
    # By the index of an element; None stands for all that have none of their own.
    equations: dict[Index | None, str] = field(default_factory=dict)
    curves: dict[Index | None, Lookup] = field(default_factory=dict)
    non_negative: dict[Index | None, bool] = field(default_factory=dict)

    def is_non_negative(self, index: Index) -> bool:
        return self.non_negative.get(index, self.non_negative[None])

    @property
    def size(self) -> int:
        return math.prod(dimension.size for dimension in self.dimensions)


@dataclass(eq=False)
class Body:
    """A model or a macro."""

    name: str
    element: Element
    variables: dict[str, Variable] = field(default_factory=dict)
    modules: dict[str, Element] = field(default_factory=dict)
    parameters: dict[str, Node | None] = field(default_factory=dict)  # with their defaults
    result: Node | None = None

    @cached_property
    def tags(self) -> int:
        return sum(1 for _ in self.element.iter())


class Document:
    def __init__(self, root: Element) -> None:
        _refuse_outside_files(root)
        self.root = root
        self.product = text_of(root.find("header/product"))
        self.dimensions = read_dimensions(root.findall("dimensions/dim"))
        self.models: dict[str, Body] = {}
        self.macros: dict[str, list[Body]] = {}
        for element in root.findall("model"):
            body = self._body(element)
            if self.models.setdefault(folded(body.name), body) is not body:
                raise StockflowError(f"two models are named '{body.name}'. Rename one.")
        for element in root.findall("macro"):
            with about(f"Macro '{shown(element.get('name', ''))}'"):
                macro = self._macro(element)
            self.macros.setdefault(folded(macro.name), []).append(macro)

    def top_model(self) -> Body:
        used = {model_key(m) for body in self.models.values() for m in body.modules.values()}
        free = [body for key, body in self.models.items() if key not in used]
        top = self.models.get("") or next(iter(free or self.models.values()), None)
        if top is None or not (top.variables or top.modules):
            raise StockflowError("it holds no model. Add a <model> with <variables>.")
        return top

    def _macro(self, element: Element) -> Body:
        macro = self._body(element)
        for parm in element.findall("parm"):
            default = parm.get("default")
            macro.parameters[key_of(text_of(parm))] = syntax.parse(default) if default else None
        macro.result = syntax.parse(text_of(only(element, "eqn")))
        if element.get("filter") or element.get("applyto"):
            raise StockflowError("option filters are not supported. Put it in the equations.")
        return macro

    def _body(self, element: Element) -> Body:
        body = Body(shown(element.get("name", "")), element)
        if element.get("resource"):
            raise StockflowError(f"Model '{body.name}' is in another file. Copy it into this one.")
        for child in _declarations(element):
            name = shown(child.get("name", ""))
            with about(f"{KINDS.get(child.tag, 'Module')} '{name}'"):
                if not name:
                    raise StockflowError("it has no name. Give it one.")
                if folded(name) in (body.modules if child.tag == "module" else body.variables):
                    raise StockflowError(
                        "the name is used twice, as case, spaces and underscores do not count. "
                        "Rename one."
                    )
                if child.tag == "module":
                    body.modules[folded(name)] = child
                else:
                    body.variables[folded(name)] = self._variable(child, name, element)
        return body

    def _variable(self, element: Element, name: str, model: Element) -> Variable:
        _check_tags(element, name)
        dimensions = tuple(self._dimension(dim) for dim in element.findall("dimensions/dim"))
        variable = Variable(element.tag, name, element, dimensions)
        check_size(max(variable.size, len(dimensions) ** 3))
        variable.non_negative[None] = _is_non_negative(element, model, self.root)
        listed = ((tag.tag, text_of(tag)) for tag in element if tag.tag in ("inflow", "outflow"))
        variable.flows = [(tag, text) for tag, text in listed if text]
        texts = [text_of(eqn) for eqn in element.findall("eqn")]
        if len(texts) > 1:  # Vensim lists the elements' equations in order
            if len(texts) != variable.size:
                raise StockflowError(f"it has {len(texts)} equations, but needs {variable.size}.")
            variable.equations.update(zip(indices(dimensions), texts, strict=True))
        else:
            _add_definition(variable, None, element)
        for part in element.findall("element"):
            self._add_element(variable, part)
        return variable

    def _add_element(self, variable: Variable, part: Element) -> None:
        subscript = part.get("subscript", "")
        labels = [shown(label) for label in re.findall(r'(?:"[^"]*+"|[^,])++', subscript)]
        if len(labels) != len(variable.dimensions):
            count = len(variable.dimensions)
            raise StockflowError(f"it has {count} dimension(s), which [{subscript}] does not fit.")
        if any(tag.tag in ("inflow", "outflow") for tag in part):
            raise StockflowError(f"[{subscript}] lists its own flows. List them for the array.")
        _check_tags(part, variable.name)
        index = tuple(
            d.place_of(label) for d, label in zip(variable.dimensions, labels, strict=True)
        )
        if index in variable.non_negative:
            raise StockflowError(f"[{subscript}] is defined twice. Remove one.")
        own = part.find("non_negative") is not None and variable.kind in ("stock", "flow")
        variable.non_negative[index] = (
            _is_non_negative(part) if own else variable.non_negative[None]
        )
        _add_definition(variable, index, part)

    def _dimension(self, dim: Element) -> Dimension:
        name = dim.get("name", "")
        if key_of(name) not in self.dimensions:
            raise unknown("dimension", name, [known.name for known in self.dimensions.values()])
        return self.dimensions[key_of(name)]


def model_key(module: Element) -> str:
    """The model that a module holds. Some tools let it differ from the module's name."""
    return key_of(module.get("model_name") or module.get(":model_name") or module.get("name", ""))


def _declarations(model: Element) -> Iterator[Element]:
    """Files from before version 1.0 have no <variables> around them."""
    for child in (*model.findall("variables/*"), *model):
        if child.tag in KINDS or child.tag == "module":
            yield child
        elif child.tag not in _NO_VARIABLES and ":" not in child.tag:
            raise StockflowError(
                f"<{child.tag}> '{child.get('name', '')}' is not a kind of variable. "
                "Use <stock>, <flow>, <aux>, <gf> or <module>."
            )


def _check_tags(element: Element, name: str) -> None:
    for child in element:
        if refused := _REFUSED.get(child.tag.lstrip(":")):
            raise StockflowError("it is {}, which is not supported. {}".format(*refused))
        if child.tag not in _READ | _COSMETIC and ":" not in child.tag:
            warn(f"'{name}' holds <{child.tag}>, which is not XMILE and was left out.")
    if any(e.get("sim_action", "").lower() == "stop" for e in element.iter("event")):
        raise StockflowError(
            "its <event_poster> stops the run, which is not supported. Remove it, and give "
            "stop_when when you run the model."
        )


def _is_non_negative(element: Element, *around: Element) -> bool:
    """The variable's own word counts first, then its model's <behavior>, then the file's."""
    paths = (f"behavior/{element.tag}/non_negative", "behavior/non_negative")
    found = [element.find("non_negative"), *(at.find(p) for at in around for p in paths)]
    tag = next((tag for tag in found if tag is not None), None)
    if tag is None or element.tag in ("aux", "gf"):
        return False
    return flag_in(text_of(tag), "<non_negative>")


def _add_definition(variable: Variable, index: Index | None, element: Element) -> None:
    if not syntax.is_blank(text := text_of(only(element, "eqn"))):
        variable.equations[index] = text
    gf = element if element.find("ypts") is not None else only(element, "gf")
    if gf is not None:
        variable.curves[index] = read_curve(gf, variable.name)


def _refuse_outside_files(root: Element) -> None:
    imports = [e for e in root.findall("data/import") if e.get("enabled", "").lower() != "false"]
    for element in (*root.findall("includes/*"), *root.findall("header/includes/*"), *imports):
        raise StockflowError(
            f"its <{element.tag}> reads '{element.get('resource', '')}', and a model file may not "
            "open other files. Copy what it needs into this one."
        )
