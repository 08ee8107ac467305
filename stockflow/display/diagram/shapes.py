"""The parts of a diagram, and the room that each needs."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stockflow.display.diagram.contents import Chain, Link, Pipe
from stockflow.display.diagram.geometry import Box
from stockflow.display.diagram.lettering import Lettering

PIPE_WIDTH = 7.0
VALVE = 18 + 18j
CLOUD = 36 + 26j
DIE = 10.0
STAGE = 24 + 17j
STAGE_PITCH = 36 + 23j
MOST_STAGES = 6
SMALL_PRINT = 8.5


@dataclass
class StockShape:
    name: Lettering
    chains: list[Chain]
    centre: complex = 0

    @cached_property
    def captions(self) -> list[Lettering]:
        return [Lettering(chain.caption, SMALL_PRINT, 1000) for chain in self.chains]

    @cached_property
    def indent(self) -> float:
        return max((c.size.real + 4 for c in self.captions if c.text), default=0)

    @cached_property
    def inner(self) -> complex:
        """The room for sub-stages, under the name."""
        cells = max((min(chain.stages, MOST_STAGES) for chain in self.chains), default=0)
        return complex(self.indent + cells * STAGE_PITCH.real, len(self.chains) * STAGE_PITCH.imag)

    @property
    def box(self) -> Box:
        width = max(80, self.name.size.real + 20, self.inner.real + 8)
        return Box(self.centre, complex(width, max(48, (self.name.size + self.inner).imag + 14)))


@dataclass
class FlowShape:
    name: Lettering
    law: Lettering
    pipe: Pipe
    route: list[complex] = field(default_factory=list)  # from source to sink
    clouds: list[Box] = field(default_factory=list)
    valve: complex = 0
    heading: complex = 1  # of the pipe at the valve
    label: complex = 0

    @property
    def indent(self) -> float:
        """The room for a die before the name."""
        return DIE + 4 if self.pipe.stochastic else 0

    @property
    def size(self) -> complex:
        width = max(self.name.size.real + self.indent, self.law.size.real)
        return complex(width, (self.name.size + self.law.size).imag)


@dataclass(eq=False)
class ValueShape:
    name: Lettering
    kind: str
    centre: complex = 0

    @property
    def box(self) -> Box:
        margin = 4 + 2j if self.kind == "parameter" else 18 + 9j
        return Box(self.centre, self.name.size + margin + (16 if self.kind == "lookup" else 0))


@dataclass
class ArrowShape:
    link: Link
    points: np.ndarray
    amount: Lettering
    label: complex = 0


@dataclass
class Diagram:
    stocks: dict[str, StockShape]
    flows: dict[str, FlowShape]
    values: dict[str, ValueShape] = field(default_factory=dict)
    arrows: list[ArrowShape] = field(default_factory=list)
    frame: Box = field(default=Box(0, 0))
    note: str = ""
