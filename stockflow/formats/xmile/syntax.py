"""An XMILE equation as a tree, before any name is looked up."""

import math
import re
from typing import Any, NamedTuple

from stockflow.errors import StockflowError
from stockflow.expr.parse import MAX_LENGTH
from stockflow.formats.xmile.names import path_of

MAX_DEPTH = 70

# The standard's operators, from the loosest to the tightest. Signs, NOT and ^ bind tighter still.
_LEVELS = (
    {"or": "or"},
    {"and": "and"},
    {"=": "equal", "<>": "not_equal"},
    {"<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal"},
    {"+": "add", "-": "subtract"},
    {"*": "multiply", "/": "divide", "//": "safe_divide", "mod": "mod"},
)
_LEVEL = {sign: level for level, signs in enumerate(_LEVELS) for sign in signs}
KEYWORDS = ("if", "then", "else", "and", "or", "not", "mod")
_TYPOGRAPHY = {"−": "-", "–": "-", "×": "*", "≤": "<=", "≥": ">=", "≠": "<>"}

_LETTER = r"(?:[A-Za-z_$]|\\n|[^\x00-\x7f\s−–×≤≥≠])"
_WORD = rf'(?:"(?:\\.|[^"\\])*+"|{_LETTER}(?:\'?{_LETTER}|[0-9])*+)'
_TOKEN = re.compile(
    r"(?P<comment>\{[^}]*+\})"
    r"|(?P<number>(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?)"
    rf"|(?P<name>(?i:if then else)(?=\s*+\()|\.?{_WORD}(?:\.(?:{_WORD}|[0-9]++))*+)"
    r"|(?P<symbol>(?i::and:|:or:|:not:)|<[=>]|>=|//|\S)",
    re.DOTALL,
)


class Node(NamedTuple):
    """Long sums and ELSE IF ladders are flat, so that depth comes only from real nesting.

    kind       value              parts
    number     the number
    name       its path           its subscripts
    call       a "name" node      the arguments
    chain      the operators      one more operand than operators
    unary      the operator       its operand
    if                            test, value, test, value, …, the last value
    list                          a number for each element of an array
    transpose                     the array

    Subscripts may also be "all" (*), "over" (*:part or part!), "range" and "position" (@1).
    """

    kind: str
    value: Any = None
    parts: tuple["Node", ...] = ()


def is_blank(text: str) -> bool:
    return not re.sub(r"\{[^{}]*+\}", "", text).strip()


def parse(text: str) -> Node:
    if len(text) > MAX_LENGTH:
        raise StockflowError(f"its equation is longer than {MAX_LENGTH:,} characters. Split it.")
    parser = _Parser(text)
    items = [parser.expression(0)]
    while (parser.take(",") or parser.take(";")) and parser.token:
        items.append(parser.expression(0))
    parser.expect("")
    return items[0] if len(items) == 1 else Node("list", None, tuple(items))


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = (found for found in _TOKEN.finditer(text) if found.lastgroup != "comment")
        self.advance()

    def advance(self) -> None:
        found = next(self.tokens, None)
        self.kind, self.token = (found.lastgroup, found[0]) if found else ("end", "")
        self.column = found.start() if found else len(self.text)
        if (word := self.token.lower().strip(":")) in KEYWORDS:
            self.kind, self.token = "symbol", word
        elif self.kind == "symbol":
            self.token = _TYPOGRAPHY.get(self.token, self.token)

    def take(self, token: str) -> bool:
        found = self.token == token
        if found:
            self.advance()
        return found

    def expect(self, token: str) -> None:
        if not self.take(token):
            raise self.fault(f"'{token.upper()}'" if token else "an operator")

    def fault(self, wanted: str) -> StockflowError:
        found = f"'{self.token[:40]}'" if self.token else "the end"
        near = " ".join(self.text[max(0, self.column - 60) : self.column + 60].split())
        return StockflowError(f'expected {wanted} but found {found} in "{near}". Correct it.')

    def expression(self, depth: int, least: int = 0) -> Node:
        left = self.signed(depth)
        while (level := _LEVEL.get(self.token, -1)) >= least:
            operators, operands = [], [left]
            while self.token in _LEVELS[level]:
                operators.append(_LEVELS[level][self.token])
                self.advance()
                operands.append(self.expression(depth + 1, level + 1))
            left = Node("chain", operators, tuple(operands))
        return left

    def signed(self, depth: int) -> Node:
        if depth > 2 * MAX_DEPTH:  # a bracket and the operator before it count one each
            raise StockflowError(f"its equation is nested over {MAX_DEPTH} deep. Split it.")
        if self.take("+"):
            return self.signed(depth + 1)
        for sign, op in (("-", "negative"), ("not", "not")):
            if self.take(sign):
                return Node("unary", op, (self.signed(depth + 1),))
        base = self.operand(depth + 1)
        if self.take("'"):
            base = Node("transpose", None, (base,))
        return Node("chain", ["power"], (base, self.signed(depth + 1))) if self.take("^") else base

    def operand(self, depth: int) -> Node:
        if self.take("("):
            inner = self.expression(depth)
            self.expect(")")
            return inner
        if self.token == "if":
            return self.choice(depth)
        if self.kind == "number":
            value = float(self.token)
            if math.isinf(value):
                raise self.fault("a number below 1e308")
            self.advance()
            return Node("number", value)
        if self.kind != "name" and self.token != "mod":
            raise self.fault("a number, a name or '('")
        words = [self.token]
        self.advance()
        while self.kind == "name":  # converters leave the spaces in some names
            words.append(self.token)
            self.advance()
        subscripts = self.listed(self.subscript, "]", depth) if self.take("[") else ()
        named = Node("name", path_of(" ".join(words)), subscripts)
        if self.take("("):
            return Node("call", named, self.listed(self.expression, ")", depth))
        return named

    def choice(self, depth: int) -> Node:
        parts = []
        while self.take("if"):
            for closing in ("then", "else"):
                parts.append(self.expression(depth))
                self.expect(closing)
        return Node("if", None, (*parts, self.expression(depth)))

    def listed(self, item: Any, closing: str, depth: int) -> tuple[Node, ...]:
        items: list[Node] = []
        while not self.take(closing):
            if items and not self.take(","):
                self.expect(closing)
            items.append(item(depth + 1))
        return tuple(items)

    def subscript(self, depth: int) -> Node:
        if self.take("*"):
            return Node("over", None, (self.operand(depth),)) if self.take(":") else Node("all")
        if self.take("@"):
            return Node("position", None, (self.operand(depth),))
        first = self.expression(depth)
        if self.take("!"):
            return Node("over", "!", (first,))
        return Node("range", None, (first, self.expression(depth))) if self.take(":") else first
