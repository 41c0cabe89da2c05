"""A labelled value that a model reports."""

from dataclasses import dataclass, field

import numpy as np

Level = str | int | float


@dataclass
class Quantity:
    name: str
    kind: str  # `estimate`, `derived`, `coefficient`, `complement` or `prediction`
    at: dict[str, Level]
    nodes: list[int]  # several are pooled
    bounds: tuple[float, float] = (-np.inf, np.inf)
    cover: dict[str, list[Level]] = field(default_factory=dict)  # the levels by which other models' are matched
    fixed: bool = False
    variance: int | None = None  # the node of a variance that the parameters' error does not include
    seen: float = 0.0  # of an expected number of animals: those seen, below which its interval is not shown
    role: str = ""  # of a coefficient: `mean`, `difference` or `slope`
    row: int = 0  # of a prediction: the place of the levels that were asked for
