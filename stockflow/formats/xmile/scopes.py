"""Each use of a model or macro has a scope: its own copy of the variables, and their names."""

from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from stockflow.errors import StockflowError, about, suggest
from stockflow.expr.functions import FUNCTIONS
from stockflow.expr.tree import Expr
from stockflow.formats.xmile.arrays import Index, check_size, indices, suffix
from stockflow.formats.xmile.document import KINDS, Body, Document, Variable, model_key
from stockflow.formats.xmile.markup import OWN, only
from stockflow.formats.xmile.names import Register, folded, key_of, path_of, shown
from stockflow.formats.xmile.settings import read_clock
from stockflow.formats.xml import MAX_ELEMENTS
from stockflow.model.elements import RESERVED
from stockflow.model.scope import RUN_FUNCTIONS

MAX_NESTING = 20
MAX_USES = 5000


@dataclass(eq=False)
class Member:
    """A variable in one scope."""

    variable: Variable
    scope: "Scope"
    names: dict[Index, str]  # in the model, by element
    tables: dict[Index | None, str]  # the names of its graphical functions
    source: "Member | None" = None  # what a module's input is connected to

    @property
    def label(self) -> str:
        return f"{KINDS[self.variable.kind]} '{self.scope.prefix}{self.variable.name}'"

    def table(self, index: Index) -> str | None:
        return self.tables.get(index, self.tables.get(None))


@dataclass(eq=False)
class Scope:
    body: Body
    prefix: str
    parent: "Scope | None"
    members: dict[str, Member] = field(default_factory=dict)
    modules: dict[str, "Scope"] = field(default_factory=dict)
    curves: dict[str, Member] = field(default_factory=dict)  # by the names of embedded <gf>s
    arguments: dict[str, Expr] = field(default_factory=dict)  # of a macro

    def lineage(self) -> list["Scope"]:
        return [self, *(self.parent.lineage() if self.parent else ())]


class Scopes:
    """All scopes of a file. Macros add theirs as their calls are met."""

    def __init__(self, document: Document, top: Body, clock: dict[str, float]) -> None:
        self.document, self.clock = document, clock
        self.register = Register(*RESERVED)
        self.members: list[Member] = []
        self.owners: dict[str, Member] = {}  # by the model's name for each element
        self.modules: dict[str, Scope] = {}  # the standard makes their names unique in a file
        self.all: list[Scope] = []
        self.size = self.tags = 0
        self.top = self.open(top, "", None)
        for scope in self.all:
            for key, module in scope.body.modules.items():
                with about(f"Module '{shown(module.get('name', ''))}'"):
                    self._connect(scope, scope.modules[key], module)

    def grow(self, count: int) -> None:
        self.size += count
        check_size(self.size)

    def open(self, body: Body, prefix: str, parent: Scope | None) -> Scope:
        scope = Scope(body, prefix, parent)
        above = scope.lineage()[1:]
        if any(other.body is body for other in above) or len(above) > MAX_NESTING:
            raise StockflowError(
                f"'{body.name}' uses itself, or is nested over {MAX_NESTING} deep. "
                "Recursive modules and macros are not supported: write it out."
            )
        specs = only(body.element, "sim_specs")
        if parent and specs is not None and (body.result or read_clock(specs) != self.clock):
            raise StockflowError(
                f"'{body.name}' has <sim_specs> of its own, which is not supported. Remove them."
            )
        self.tags += body.tags
        if len(self.all) > MAX_USES or self.tags > MAX_ELEMENTS:
            raise StockflowError(
                f"modules and macros are used over {MAX_USES:,} times, or come to over "
                f"{MAX_ELEMENTS:,} XML elements in all. Use fewer."
            )
        self.grow(sum(variable.size for variable in body.variables.values()))
        self.all.append(scope)
        for key, variable in body.variables.items():
            if key not in body.parameters:
                scope.members[key] = self._member(variable, scope)
                for gf in variable.element.findall("gf[@name]"):
                    scope.curves[key_of(gf.attrib["name"])] = scope.members[key]
        for key, module in body.modules.items():
            scope.modules[key] = self._module(module, scope)
        return scope

    def _member(self, variable: Variable, scope: Scope) -> Member:
        base = scope.prefix + (variable.element.get(f"{OWN}name", "")[1:-1] or variable.name)
        only_table = bool(variable.curves) and not variable.equations and variable.kind != "stock"
        names = {
            index: self.register.claim(base + suffix(variable.dimensions, index))
            for index in (() if only_table else indices(variable.dimensions))
        }
        # A lookup would hide the function whose name it took.
        if not only_table or base in FUNCTIONS or base in RUN_FUNCTIONS:
            base += " table"
        tables = {
            index: self.register.claim(base + (suffix(variable.dimensions, index) if index else ""))
            for index in variable.curves
        }
        self.members.append(Member(variable, scope, names, tables))
        self.owners |= dict.fromkeys(names.values(), self.members[-1])
        return self.members[-1]

    def _module(self, module: Element, scope: Scope) -> Scope:
        name = shown(module.get("name", ""))
        body = self.document.models.get(model_key(module))
        if body is None or module.get("resource"):
            raise StockflowError(f"Module '{name}': its model is not in this file. Copy it in.")
        if module.find("dimensions/dim") is not None:
            raise StockflowError(
                f"Module '{name}': arrays of modules are not supported. Array its variables."
            )
        prefix = f"{scope.prefix}{name}." if folded(name) in self.modules else f"{name}."
        inner = self.open(body, prefix, scope)
        self.modules.setdefault(folded(name), inner)
        return inner

    def _connect(self, outer: Scope, inner: Scope, module: Element) -> None:
        for link in module.findall("connect"):
            target = self._end(link.get("to", ""), inner, outer)
            source = self._end(link.get("from", ""), outer, inner)
            if target.source not in (None, source) or target is source or not target.names:
                raise StockflowError(f"'{link.get('to')}' needs one source, other than itself.")
            target.source = source

    def _end(self, written: str, near: Scope, far: Scope) -> Member:
        path = path_of(written)
        for scope in (near, far):
            if found := self.find(path, scope) or scope.members.get(key_of(written)):
                return found
        raise self.missing(path, near)

    def find(self, path: tuple[str, ...], scope: Scope) -> Member | None:
        """The variable that a name stands for in a scope."""
        if found := scope.members.get(folded(".".join(path))):
            return found
        if len(path) < 2:
            return None
        first, *between, last = map(folded, path)
        if first:
            starts = [*(s.modules.get(first) for s in scope.lineage()), self.modules.get(first)]
        else:  # the top model, though some tools mean the one just above
            starts = [self.top, *scope.lineage()]
        for start in starts:
            for key in between:
                start = start.modules.get(key) if start else None
            if start and last in start.members:
                return start.members[last]
        return None

    def missing(self, path: tuple[str, ...], scope: Scope) -> StockflowError:
        name = ".".join(path)
        known = [member.variable.name for member in scope.members.values()]
        return StockflowError(f"unknown name '{name}'. {suggest(name, known)}")
