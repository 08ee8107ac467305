"""The units that an SBML model declares for time and for its species."""

from typing import Any

from stockflow.errors import require

COUNTS = ("item", "dimensionless")
_NAMED = {
    "60 second": "minute",
    "3600 second": "hour",
    "86400 second": "day",
    "0.001 second": "millisecond",
    "0.001 mole": "millimole",
    "1e-06 mole": "micromole",
    "1e-09 mole": "nanomole",
}


def time_unit(model: Any) -> str | None:
    return _declared(model, model.getTimeUnits(), "time")


def substance_unit(model: Any, species: Any) -> str | None:
    return _declared(model, species.getSubstanceUnits() or model.getSubstanceUnits(), "substance")


def _declared(model: Any, word: str, built_in: str) -> str | None:
    """None where the file does not say. The defaults of Level 2 are seldom what was meant."""
    definition = model.getUnitDefinition(word or built_in * (model.getLevel() < 3))
    if definition is None:
        return None if word in ("", built_in) else word
    units = list(definition.getListOfUnits())
    if len(units) != 1 or units[0].getExponentAsDouble() != 1 or abs(units[0].getScale()) > 100:
        return definition.getId()
    kind = require("libsbml", "sbml").UnitKind_toString(units[0].getKind())
    factor = units[0].getMultiplier() * 10.0 ** units[0].getScale()
    text = f"{factor:.12g} {kind}".removeprefix("1 ")
    return _NAMED.get(text, text)
