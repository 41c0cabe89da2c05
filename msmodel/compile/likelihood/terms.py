"""What a term of the likelihood is. Fitting, sampling, ranking and simulation know a term only through this."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.used_cells import UsedCells
from msmodel.compile.steps.matrices import UsedRows
from msmodel.data.dataset import Dataset
from msmodel.errors import Note, Span
from msmodel.tape import Nodes, Program
from msmodel.target.coordinates import Coordinates
from msmodel.target.quantity import Level

# Takes the data so far, a point and a generator, and gives the data with this term's share drawn anew.
Simulate = Callable[[Dataset, np.ndarray, np.random.Generator], Dataset]


@dataclass(frozen=True)
class Report:
    """A value that a term estimates beside the parameters, such as an abundance."""

    name: str
    at: dict[str, Level]
    node: int
    variance: int | None = None  # of the value about its expectation, which the parameters' error does not include
    floor: float = 0.0
    seen: float = 0.0  # for an expected number, which unlike a real one may be below this


@dataclass(frozen=True)
class Watch:
    """Values that should stay between two limits. If over `share` of them do not, the user is told."""

    nodes: Nodes
    low: float
    high: float
    message: str  # `{count}` is how many of them are outside, with the noun
    noun: str
    spans: Callable[[int], Span | None] | Span | None
    share: float = 0.0


@dataclass(frozen=True)
class Cut:
    """A sum over a count that stops at `last`. `error` is how much the log-likelihood may lose by that."""

    name: str
    last: int
    error: Callable[[np.ndarray], np.ndarray]  # at each of some points
    chosen: bool  # the spec set it, with `upto`
    most: int  # it is not widened past this
    span: Span
    is_abundance: bool = False  # its estimate can run away with the cut

    @property
    def leaves_open(self) -> bool:
        """Whether a limit that only this cut sets is no limit. It is one if the spec chose the cut."""
        return self.is_abundance and not self.chosen


@dataclass(frozen=True)
class Units:
    """A term on the tape. A unit is an independent observation; equal ones are held once, with a count."""

    nodes: Nodes  # each unit's log-probability
    counts: np.ndarray
    unit_of: np.ndarray  # for each record or row of the data
    pieces: Nodes  # these times `weights` add up to the same total, with more of the work shared
    weights: np.ndarray
    slots: np.ndarray  # units × streamed covariates
    cuts: list[Cut] = field(default_factory=list)
    watches: list[Watch] = field(default_factory=list)
    reports: list[Report] = field(default_factory=list)
    barriers: list[Nodes] = field(default_factory=list)  # logarithms that keep a value in its range
    not_misfit: int = 0  # the node of what the total holds beyond the fit of the histories that were seen


@dataclass(frozen=True)
class Description:
    """What a term is the probability of. Two fits can be compared only if these agree."""

    content: bytes
    observed: list[str]  # columns with a distribution
    encounters: int
    releases: int
    sample_size: int  # what MARK would take for this kind of data
    sentences: list[str]  # for the methods of a paper
    integrated: list[str]
    conditioning: str = ""
    on_first_state: bool = False


class Term(Protocol):
    """The driver calls the first three in this order, with the parameters placed after the first."""

    def visit(self, used_cells: UsedCells) -> list[UsedRows]:
        """Shows where it uses each expression, and returns the rows of grids that it uses."""

    def completed(self, evaluator: Evaluator, coordinates: Coordinates) -> "Term":
        """Checked against the parameters, and with coordinates for any latent values of its own."""

    def build(self, evaluator: Evaluator) -> Units:
        """Writes the log-probabilities of its data to the tape."""

    def describe(self) -> Description:
        """What those data are, for comparing fits and for the methods of a paper."""

    def simulator(self, evaluator: Evaluator, notes: list[Note]) -> Simulate:
        """A function that draws new data with the same design."""

    def other_outcomes(self, evaluator: Evaluator, random: np.random.Generator) -> list[Program]:
        """The log-probabilities of observations that could have been made instead."""

    def misfit(self, evaluator: Evaluator, units: Units, point: np.ndarray) -> float:
        """A distance of the data from the model, for the bootstrap."""
