"""From XMILE equations to stockflow's trees, one for each element of an array."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from stockflow.errors import StockflowError, about, suggest
from stockflow.expr.tree import DT, ONE, TIME, Expr, call, name, names_in, number, substitute
from stockflow.formats.xmile import syntax
from stockflow.formats.xmile.arrays import Dimension, Index, Slice, each, flat_index
from stockflow.formats.xmile.builtins import BUILTINS, REDUCERS, VENSIM, Builtin, deviation, ranked
from stockflow.formats.xmile.document import Body
from stockflow.formats.xmile.markup import OWN
from stockflow.formats.xmile.names import folded
from stockflow.formats.xmile.scopes import Member, Scopes
from stockflow.formats.xmile.subscripts import Site, Subscripts, constant, select
from stockflow.formats.xmile.syntax import Node

MAX_TERMS = 1_000_000
_NAMESPACES = ("std", "isee", "vensim", "user")
# What stockflow writes out for other tools, and has no need of itself.
_STAND_INS = {"dt": DT, "time": TIME, "1": ONE}

Item = Callable[[Index], Expr]


class Translator:
    def __init__(self, scopes: Scopes) -> None:
        self.scopes, self.document = scopes, scopes.document
        self.builtins = BUILTINS | (VENSIM if "vensim" in self.document.product.lower() else {})
        if "until" in scopes.clock:
            stop = Builtin(0, 0, lambda: number(scopes.clock["until"]))
            self.builtins |= {"stoptime": stop, "final_time": stop}
        self.extras: dict[str, Expr] = {}  # auxiliaries that the file does not name
        self.seed: int | None = None
        self.terms = 0
        self._parsed: dict[str, Node] = {}

    def define(self, member: Member, index: Index) -> Expr:
        """The tree of one element of a variable."""
        site, variable = Site(member.scope, member.names[index], member, index), member.variable
        if member.source:
            return self.read(member.source, (), site).at(site.axes, index)
        text = variable.equations.get(index, variable.equations.get(None))
        if text is None:
            raise StockflowError(f"'{site.owner}' has no equation. Give it one.")
        node = self._parse(text)
        if node.kind == "list":
            if len(node.parts) != variable.size or index in variable.equations:
                raise StockflowError(
                    f"its equation lists {len(node.parts)} values, for {variable.size} "
                    "element(s). Give one for each, and write decimals with a point."
                )
            node = node.parts[flat_index(site.axes, index)]
        before, tree = self.terms, self._one(node, site)
        if not any(index) and variable.equations.keys() == {None}:  # the rest will cost the same
            self.spend(0, foreseen=(self.terms - before) * (variable.size - 1))
        table = member.table(index)
        return Expr("call", (tree,), table) if table else tree

    def value(self, text: str, site: Site) -> Expr:
        return self._one(self._parse(text), site)

    def spend(self, terms: int, foreseen: int = 0) -> None:
        self.terms += terms
        if self.terms + foreseen > MAX_TERMS:
            raise StockflowError(
                f"written out, the equations have over {MAX_TERMS:,} terms. Use smaller arrays, "
                "or give a sum that many elements read a variable of its own."
            )

    def _parse(self, text: str) -> Node:
        if text not in self._parsed:
            self._parsed[text] = syntax.parse(text)
        return self._parsed[text]

    def _one(self, node: Node, site: Site) -> Expr:
        return self._value(node, site).at(site.axes, site.index)

    def _named(self, tree: Expr, site: Site, word: str) -> Expr:
        """A name for a tree that is read more than once, so that it is still one value."""
        if not tree.args:
            return tree
        self.scopes.grow(1)
        key = self.scopes.register.claim(f"{site.owner}.{word}")
        self.extras[key] = tree
        return name(key)

    def _value(self, node: Node, site: Site) -> Slice:
        if node.kind == "number":
            found = Slice([number(node.value)])
        elif node.kind == "name":
            found = self._reference(node, site)
        elif node.kind == "call":
            found = self._call(node.value, node.parts, site)
        elif node.kind == "if":
            found = self._choice(node.parts, site)
        elif node.kind == "transpose":
            found = self._value(node.parts[0], replace(site, whole_arrays=True)).transposed()
        elif node.kind == "unary":
            sign = Expr.__neg__ if node.value == "negative" else partial(call, node.value)
            found = each(sign, self._value(node.parts[0], site))
        elif node.kind == "chain":
            found = self._value(node.parts[0], site)
            for op, part in zip(node.value, node.parts[1:], strict=True):
                build = self.builtins[op].build if op == "mod" else partial(_operate, op)
                found = each(build, found, self._value(part, site))
                self.spend(len(found.items))
        else:
            raise StockflowError("a list or slice stands where a value is needed. Correct it.")
        self.spend(len(found.items))
        return found

    def _choice(self, parts: tuple[Node, ...], site: Site) -> Slice:
        """A branch that an element can never take is left out: it may well read the element."""
        branches, last = [], parts[-1]
        for test, then in zip(parts[:-1:2], parts[1::2], strict=True):
            tested = self._value(test, site)
            fixed = None if tested.axes else constant(tested.items[0])
            if fixed is None:
                branches.append((tested, self._value(then, site)))
            elif fixed:
                last = then
                break
        found = self._value(last, site)
        for tested, value in reversed(branches):
            found = each(partial(call, "where"), tested, value, found)
        return found

    def _reference(self, node: Node, site: Site) -> Slice:
        path, key = node.value, folded(".".join(node.value))
        if key in site.scope.arguments and not node.parts:
            return Slice([site.scope.arguments[key]])
        member = self.scopes.find(path, site.scope) or (site.member if key == "self" else None)
        if member and not (member is site.member and key in self.builtins and not node.parts):
            return self.read(member, node.parts, site)
        if not node.parts and (place := self._place(path, site)) is not None:
            return Slice([number(place + 1)])
        if not node.parts and (word := _word(path)) in self.builtins:
            return self._builtin(word, (), site)
        if not node.parts and key in self.document.macros:
            return self._call(node, (), site)
        raise self.scopes.missing(path, site.scope)

    def _place(self, path: tuple[str, ...], site: Site) -> int | None:
        """As a value, a dimension is the place of the element being defined."""
        dimension = self.document.dimensions.get(folded(path[0]))
        if dimension and len(path) == 2:
            return dimension.place_of(path[1])
        if dimension and (place := site.place_in(dimension)) is None:
            raise StockflowError(f"it reads the dimension '{path[0]}', but is not an array of it.")
        if len(path) > 1:
            return None
        labelled = {d.places.get(folded(path[0])) for d in site.dimensions} - {None}
        return place if dimension else labelled.pop() if len(labelled) == 1 else None

    def _select(
        self,
        array: str,
        own: tuple[Dimension, ...],
        given: tuple[Node, ...],
        site: Site,
        item: Item,
    ) -> Slice:
        def position(node: Node) -> Expr:
            tree = self._one(node, replace(site, whole_arrays=False, reducing=False))
            return tree if constant(tree) is not None else self._named(tree, site, "subscript")

        def counted(index: Index) -> Expr:
            self.spend(1)
            return item(index)

        picks = Subscripts(site, self.document.dimensions, position).picks(array, own, given)
        return select(own, picks, counted)

    def read(self, member: Member, given: tuple[Node, ...], site: Site) -> Slice:
        variable = member.variable
        if stands_for := _STAND_INS.get(variable.element.get(f"{OWN}reads_as", "")):
            return Slice([stands_for])
        if not member.names:  # a graphical function alone is the list of its y values
            if variable.dimensions or not (given or site.whole_arrays):
                raise StockflowError(
                    f"'{variable.name}' is a graphical function. Call it with a value."
                )
            y = variable.curves[None].y
            points = (Dimension("points", len(y)),)
            return self._select(variable.name, points, given, site, lambda i: number(y[i[0]]))
        if not given and not variable.dimensions:
            return Slice([name(member.names[()])])
        return self._select(
            variable.name, variable.dimensions, given, site, lambda i: name(member.names[i])
        )

    def _call(self, callee: Node, args: tuple[Node, ...], site: Site) -> Slice:
        word = _word(callee.value)
        member = self.scopes.find(callee.value, site.scope) or site.scope.curves.get(word)
        if member and member.tables and (len(args) == 1 or word not in self.builtins):
            return self._look_up(member, callee.parts, args, site)
        if callee.parts:
            raise StockflowError(f"'{callee.value[-1]}' has no graphical function to call.")
        for key in (folded(".".join(callee.value)), folded(callee.value[-1])):
            if key in self.document.macros:
                return self._macro(self.document.macros[key], args, site)
        if word in self.builtins:
            return self._builtin(word, args, site)
        if word == "lookup" and args and args[0].kind == "name":
            return self._call(args[0], args[1:], site)
        if args and word in (*REDUCERS, "stddev", "rank"):
            return self._reduce(word, args, site)
        if member and member.variable.dimensions and len(args) == 1:  # by its row-major number
            names = list(member.names.values())
            flat = (Dimension(member.variable.name, len(names)),)
            return self._select(word, flat, args, site, lambda i: name(names[i[0]]))
        known = [key.upper() for key in (*self.builtins, *REDUCERS, *self.document.macros)]
        raise StockflowError(
            f"the function '{'.'.join(callee.value)}' is not supported, and no macro or graphical "
            f"function in the file has that name. {suggest(word, known)}"
        )

    def _look_up(
        self, member: Member, given: tuple[Node, ...], args: tuple[Node, ...], site: Site
    ) -> Slice:
        variable = member.variable
        _check_count(variable.name, args, 1, 1)

        def table(index: Index) -> Expr:
            if (key := member.table(index)) is None:
                raise StockflowError(f"an element of '{variable.name}' has no graphical function.")
            return name(key)

        def apply(tables: Expr, x: Expr) -> Expr:
            """`tables` is the name of one table, or a choice among several."""
            x = self._named(x, site, "input") if tables.args else x
            keys = set(member.tables.values()).intersection(names_in(tables))
            return substitute(tables, {key: Expr("call", (x,), key) for key in keys})

        own = variable.dimensions if given or None not in member.tables else ()
        tables = self._select(variable.name, own, given, site, table)
        return each(apply, tables, self._value(args[0], site))

    def _builtin(self, word: str, args: tuple[Node, ...], site: Site) -> Slice:
        builtin = self.builtins[word]
        _check_count(word.upper(), args, builtin.least, builtin.most)
        values = [self._value(arg, site) for arg in args]
        if builtin.seeded and len(args) == builtin.most:
            seed = values.pop().items[0]
            if self.seed is None:
                self.seed = int(abs(seed.value) % 2**32) if args[-1].kind == "number" else 0
        if builtin.repeats:
            values = [each(lambda tree: self._named(tree, site, "input"), v) for v in values]
        return each(builtin.build, *values)

    def _reduce(self, word: str, args: tuple[Node, ...], site: Site) -> Slice:
        if word in REDUCERS and len(args) > 1:
            values = [self._value(arg, site) for arg in args]
            if site.reducing:  # SUM(MAX(A[*], 0)) goes element by element
                return each(lambda *items: REDUCERS[word](list(items)), *values)
            return Slice([REDUCERS[word]([item for value in values for item in value.items])])
        items = self._items(args[0], site)
        if word in REDUCERS:
            return Slice([REDUCERS[word](items)])
        items = [self._named(item, site, "item") for item in items]
        if word == "stddev":
            _check_count("STDDEV", args, 1, 1)
            return Slice([deviation(items, self._named(REDUCERS["mean"](items), site, "mean"))])
        _check_count("RANK", args, 2, 3)
        self.spend(5 * len(items) ** 2)
        last = args[1].kind == "name" and _word(args[1].value) == "size"
        rank = number(len(items)) if last else self._named(self._one(args[1], site), site, "rank")
        ties = [self._named(x, site, "tie") for arg in args[2:] for x in self._items(arg, site)]
        if ties and len(ties) != len(items):
            raise StockflowError("RANK needs two arrays of one size. Correct it.")
        return Slice([ranked(items, rank, ties)])

    def _items(self, node: Node, site: Site) -> list[Expr]:
        return self._value(node, replace(site, reducing=True, whole_arrays=not _slices(node))).items

    def _macro(self, macros: list[Body], args: tuple[Node, ...], site: Site) -> Slice:
        def fits(macro: Body) -> bool:
            defaults = list(macro.parameters.values())
            return len(args) <= len(defaults) and all(defaults[len(args) :])

        macro = min(filter(fits, macros), key=lambda m: len(m.parameters), default=None)
        if macro is None:
            counts = " or ".join(str(len(other.parameters)) for other in macros)
            raise StockflowError(
                f"{macros[0].name} takes {counts} argument(s), but is given {len(args)}."
            )
        return each(partial(self._expand, macro, site), *(self._value(arg, site) for arg in args))

    def _expand(self, macro: Body, site: Site, *given: Expr) -> Expr:
        """Each call has its own copy of the macro's variables."""
        owner = self.scopes.register.claim(f"{site.owner}.{macro.name}")
        inner = Site(self.scopes.open(macro, f"{owner}.", site.scope), owner)
        with about(f"Macro '{macro.name}'"):
            for i, (key, default) in enumerate(macro.parameters.items()):
                value = given[i] if i < len(given) or not default else self._one(default, inner)
                inner.scope.arguments[key] = self._named(value, inner, key)
            assert macro.result is not None
            return self._one(macro.result, inner)


def _operate(op: str, left: Expr, right: Expr) -> Expr:
    return left if op == "multiply" and right is ONE else call(op, left, right)


def _word(path: tuple[str, ...]) -> str:
    """A function's name without its namespace."""
    return folded(path[-1] if folded(path[0]) in _NAMESPACES else ".".join(path))


def _slices(node: Node) -> bool:
    """Whether a node spells out a slice, apart from any that a function in it uses up."""
    if node.kind == "call" and len(node.parts) == 1 and _word(node.value.value) in REDUCERS:
        return False
    return node.kind in ("all", "over", "range") or any(map(_slices, node.parts))


def _check_count(word: str, args: tuple[Node, ...], least: int, most: int) -> None:
    if not least <= len(args) <= most:
        counts = " or ".join(map(str, range(least, most + 1)))
        raise StockflowError(f"{word} takes {counts} argument(s), but is given {len(args)}.")
