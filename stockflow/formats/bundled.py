"""The models that ship with stockflow."""

from importlib.resources import files

from stockflow.errors import unknown
from stockflow.formats import toml
from stockflow.model.graph import Model

_FOLDER = files("stockflow.formats") / "models"


def names() -> list[str]:
    return sorted(
        f.name.removesuffix(".toml") for f in _FOLDER.iterdir() if f.name.endswith(".toml")
    )


def canonical(name: str) -> str:
    return str(name).lower().replace("_", "-").replace("–", "-").replace(" ", "-")


def text(name: str) -> str:
    if canonical(name) not in names():
        raise unknown("bundled model", name, names())
    return (_FOLDER / f"{canonical(name)}.toml").read_text(encoding="utf-8")


def example(name: str) -> Model:
    """A fresh copy of a bundled model. `stockflow examples` lists them."""
    return toml.read(text(name).encode())
