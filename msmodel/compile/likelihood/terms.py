"""What a term of the likelihood is. Fitting, sampling, ranking and simulation know a term only through this."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.used_cells import UsedCells
from msmodel.compile.steps.matrices import UsedRows
from msmodel.data.dataset import Dataset
from msmodel.errors import Note
from msmodel.tape import Program
from msmodel.target.coordinates import Coordinates
from msmodel.target.units import Description, Units

# Takes the data so far, a point and a generator, and gives the data with this term's share drawn anew.
Simulate = Callable[[Dataset, np.ndarray, np.random.Generator], Dataset]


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
