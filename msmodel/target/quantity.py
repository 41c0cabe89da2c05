"""A labelled value that a model reports."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from msmodel.records import at_text

Level = str | int | float
Cover = dict[str, list[Level]]  # the levels of each variable that a value applies to


class Role(StrEnum):
    PARAMETER = "estimate"
    DERIVED = "derived"
    COEFFICIENT = "coefficient"
    COMPLEMENT = "complement"  # the `*` of a row that several parameters share
    PREDICTION = "prediction"


@dataclass(slots=True)
class Quantity:
    name: str
    role: Role
    at: dict[str, Level]
    nodes: list[int]  # several are pooled; none, if it is not on the tape
    bounds: tuple[float, float] = (-np.inf, np.inf)
    cover: Cover = field(default_factory=dict)  # by which other models' quantities are matched with it
    fixed: bool = False
    variance: int | None = None  # the node of a variance that the parameters' error does not include
    seen: float = 0.0  # of an expected number of animals: those seen, below which its interval is not shown
    meaning: str = ""  # of a coefficient: `mean`, `difference` or `slope`
    array: str = ""  # of a name such as `psi[1,2]`, which has no `at`: `psi`
    index: list[int] = field(default_factory=list)  # and [1, 2]
    held: tuple[str, ...] = ()  # covariates that it is shown at a chosen value of
    is_total: bool = False  # it is a sum or a mean over all the study's sites or animals
    is_cell: bool = True  # it holds for each of the cells that it covers, as a total does only if they are all alike
    is_extreme: bool = False  # it is a least or greatest value, which the delta method cannot follow
    blends: list[int] = field(default_factory=list)  # its nodes again, with a weighted mean for each `min` and `max`
    # Of a sum or mean over sites, the classes of site that it is taken within. None if it holds for any class.
    within: frozenset[str] | None = None
    is_level: bool = False  # it is the level of an index at which something is greatest
    row: int = 0  # of a prediction: which of the levels that were asked for

    @property
    def label(self) -> str:
        """`phi[time=6]`."""
        return f"{self.name}[{at_text(self.at)}]" if self.at else self.name
