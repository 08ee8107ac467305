"""Hand libSBML only XML that has been checked, and refuse what no stock-and-flow model can hold."""

import re
from typing import Any
from xml.etree.ElementTree import Element

from stockflow.errors import StockflowError, require
from stockflow.formats.xml import parse_xml, xml_text

# Elements of one formula, or characters in Level 1. libSBML follows a formula by recursion.
MAX_FORMULA = 20_000

_VERSIONS = {"1": "12", "2": "12345", "3": "12"}
_MATHML = "{http://www.w3.org/1998/Math/MathML}"
_PROSE = ("notes", "annotation", "annotation-xml", "message")
# libSBML's numbers for faults in annotations and notes, which change no result.
_HARMLESS = (range(10401, 10405), range(10801, 10806), range(99401, 99408))
_INTEGER = r"[-+]?[0-9]+"
_REAL = r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)"
_NUMBERS = {
    "integer": _INTEGER,
    "real": rf"{_REAL}([eE]{_INTEGER})?",
    "e-notation": rf"{_REAL}\|{_INTEGER}",
    "rational": rf"{_INTEGER}\|{_INTEGER}",
}


def open_document(data: bytes) -> Any:
    """libSBML's document. It owns every part of the model, so keep it while they are in use."""
    root = parse_xml(data)
    _check_root(root)
    _check_element(root, "The model")
    libsbml = require("libsbml", "sbml")
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + xml_text(data))
    for i in range(document.getNumErrors()):
        error = document.getError(i)
        harmless = any(error.getErrorId() in numbers for numbers in _HARMLESS)
        harmless |= error.getPackage() not in ("", "core")  # none that is left is required
        if (error.isError() or error.isFatal()) and not harmless:
            detail = error.getMessage().strip().rpartition("\n")[2].strip()[:300]
            raise StockflowError(
                f"line {error.getLine()} is not valid SBML: {error.getShortMessage()}. {detail}"
            )
    if document.getModel() is None:
        raise StockflowError("it holds no <model>.")
    _refuse_unsupported(document.getModel())
    return document


def label(element: Any) -> str:
    """How messages refer to an element, such as "line 9: <reaction> 'decay'"."""
    word = element.getId()
    return f"line {element.getLine()}: <{element.getElementName()}>" + f" '{word}'" * bool(word)


def unsupported(element: Any, feature: str, fix: str) -> StockflowError:
    return StockflowError(f"{label(element)}: {feature}, which is not supported. {fix}")


def formula_of(element: Any) -> Any:
    """None if it is left out, as Level 3 Version 2 allows. The element then has no effect."""
    if element is None:
        return None
    if element.getMath() is None and (element.getLevel(), element.getVersion()) < (3, 2):
        raise StockflowError(f"{label(element)}: its formula is missing or unreadable. Correct it.")
    return element.getMath()


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _check_root(root: Element) -> None:
    if _tag(root) != "sbml":
        raise StockflowError(f"its root element is <{_tag(root)}>, not <sbml>.")
    level, version = (root.get(key, "").strip() for key in ("level", "version"))
    if version not in set(_VERSIONS.get(level, "")):
        raise StockflowError(
            f"<sbml> has level '{level}' and version '{version}'. Save it as one from "
            "Level 1 Version 1 to Level 3 Version 2."
        )
    for key, value in root.items():
        if key.endswith("}required") and value.strip() not in ("false", "0"):
            package = re.sub(r".*/level3/version\d+/|/version.*|[{]|[}].*", "", key)
            raise StockflowError(
                f"<sbml> requires the package '{package}', which is not supported. "
                "Export or flatten it to core SBML."
            )


def _check_element(element: Element, owner: str) -> None:
    """Catch what libSBML would misread in silence: it takes <cn>1,5</cn> for 1."""
    if word := next(filter(None, map(element.get, ("id", "variable", "symbol", "name"))), None):
        owner = f"<{_tag(element)}> '{word}'"
    is_math = _tag(element) == "math"
    if (len(list(element.iter())) if is_math else len(element.get("formula", ""))) > MAX_FORMULA:
        raise StockflowError(f"{owner}: a formula has over {MAX_FORMULA:,} parts. Split it.")
    if re.search(r"(?<![\w.])[0-9]{10,}+(?![.eE])", element.get("formula", "")):
        raise StockflowError(f"{owner}: a whole number has over 9 digits. Write it like 6.02e23.")
    if element.tag == f"{_MATHML}cn":
        text = "|".join(
            (part or "").strip() for part in (element.text, *(child.tail for child in element))
        )
        kind, base = element.get("type", "real").strip(), element.get("base", "10").strip()
        if base != "10" or not re.fullmatch(_NUMBERS.get(kind, "(?!)"), text):
            raise StockflowError(
                f"{owner}: <cn> holds {text[:40]!r}, which is no base-10 number of type "
                f"'{kind}'. Write it like <cn>1.5</cn>."
            )
    for child in element:
        if _tag(child) not in _PROSE:
            _check_element(child, owner)


def _refuse_unsupported(model: Any) -> None:
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            raise unsupported(rule, "it is an algebraic rule", "Solve it for one variable.")
    for constraint in model.getListOfConstraints():
        if constraint.isSetMath():
            raise unsupported(constraint, "it is a constraint", "Remove it, and use stop_when.")
    for function in model.getListOfFunctionDefinitions():
        if re.search(
            r"sbml\.org/annotations/(distribution|symbols)", function.getAnnotationString()
        ):
            raise unsupported(function, "an annotation gives its meaning", "Write it in MathML.")
    for species in model.getListOfSpecies():
        if species.isSetSpatialSizeUnits():
            raise unsupported(species, "it has spatialSizeUnits", "Use its compartment's units.")
    for reaction in model.getListOfReactions():
        law = reaction.getKineticLaw()
        if reaction.isSetFast() and reaction.getFast():
            raise unsupported(reaction, "it is a fast reaction", "Give it a large rate instead.")
        if law is None or law.getMath() is None:
            raise StockflowError(
                f"{label(reaction)}: it has no kinetic law that can be read. Give it one."
            )
        if {law.getTimeUnits(), law.getSubstanceUnits()} - {"", "time", "substance"}:
            raise unsupported(reaction, "its law has its own units", "Use the model's units.")
