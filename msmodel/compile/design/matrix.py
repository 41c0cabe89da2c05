"""Design matrices, held sparsely, and the choice of their independent columns.

For `sex + time` over two years, the terms give the columns sex(F), sex(M), intercept, time(1) and time(2). The
intercept covers no cell and goes. The rest are tried in order, the first term's from its first level and later ones
from their last: sex(F), sex(M) and time(2) are kept, and time(1), which is their sum less time(2), is dropped. That
relation is a column of `null`, and a new row that breaks it has no value in this model.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from msmodel import limits
from msmodel.compile.context.columns import Names
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame, Moments
from msmodel.errors import InputError, Span
from msmodel.language.syntax import Expr
from msmodel.tape import Nodes, Tape

NO_COLUMN, NEW_LEVEL = -1, -2  # the term does not cover the row; or the row has a level that the data lack
# For each row, one column (or one of the two marks above) and the value there.
Entry = tuple[np.ndarray, Nodes]


class Column(NamedTuple):
    label: str
    kind: str  # `mean` for a cell mean, else `offset` or `slope`
    term: int
    covariate: int = 0  # of a slope: which of its basis's covariates it multiplies
    of: tuple[str, ...] = ()  # and their names


def sample_of(evaluator: Evaluator, needs: Names, rows: Frame) -> tuple[Frame, np.ndarray]:
    """Where a covariate's moments are taken: on the animals or the table that have it, or else once in each context."""
    found = evaluator.variables.population_with(needs) if needs else None
    if found is None:
        frame = rows.distinct(needs)[0]
        return frame, np.ones(frame.size)
    frame, row_of = found[0].distinct(needs)
    return frame, np.bincount(row_of, found[1])


@dataclass
class Matrix:
    columns: list[Column] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)

    def beside(self, other: "Matrix") -> "Matrix":
        shifted = [(np.where(index >= 0, index + len(self.columns), index), nodes) for index, nodes in other.entries]
        return Matrix(self.columns + other.columns, self.entries + shifted)

    def covered(self, size: int) -> np.ndarray:
        return np.any([np.zeros(size, bool), *(index != NO_COLUMN for index, _ in self.entries)], axis=0)

    def rows_of(self, column: int) -> np.ndarray:
        return np.any([index == column for index, _ in self.entries], axis=0)

    def dense(self, tape: Tape, rows: np.ndarray) -> np.ndarray:
        """Some rows as numbers; a streamed covariate gives NaN."""
        values = np.zeros((len(rows), len(self.columns)))
        for index, nodes in self.entries:
            present = np.flatnonzero(index[rows] >= 0)
            values[present, index[rows][present]] += tape.numbers(nodes[rows][present])
        return values


@dataclass
class RandomTerm:
    """A matrix whose coefficients are normal about 0. If `individual`, each animal has one, with these multipliers."""

    grouping: str  # as in the name of its deviation
    matrix: Matrix
    individual: bool = False
    effect: int = 0  # if `individual`: which of an animal's effects on this parameter it takes
    by: tuple[Expr, ...] = ()  # the factors whose classes each have their own deviation


class Basis(Protocol):
    """What a native formula and a GEMACO phrase both lower to."""

    def matrix(self, evaluator: Evaluator, frame: Frame) -> Matrix: ...

    def random_terms(self, evaluator: Evaluator, frame: Frame) -> list[RandomTerm]: ...

    def moments(self, evaluator: Evaluator, rows: Frame, column: Column) -> Moments: ...


@dataclass
class Design:
    """`kept` are the independent columns. A row is within the model's reach only if it is orthogonal to `null`.

    The coefficients are `rotation` times the optimiser's coordinates, which centres and scales the slopes.
    """

    columns: list[Column]
    kept: np.ndarray
    null: np.ndarray
    rotation: np.ndarray | None = None
    added_slopes: Collection[int] = ()  # the columns that add to another slope, as sex(M):wing adds to wing

    @property
    def kinds(self) -> np.ndarray:
        return np.array([self.columns[column].kind for column in self.kept], dtype=str)

    @property
    def roles(self) -> list[str]:
        """What a reader should take each coefficient for."""
        plain = {"mean": "mean", "offset": "difference", "slope": "slope"}
        return ["difference in slope" if c in self.added_slopes else plain[self.columns[c].kind] for c in self.kept]


def choose_columns(tape: Tape, matrix: Matrix, size: int, span: Span) -> Design:
    count = len(matrix.columns)
    used = np.zeros(count, bool)
    for index, nodes in matrix.entries:
        used[index[index >= 0]] = True
        if not np.isfinite(tape.numbers(nodes[index >= 0])).all():
            raise InputError("a covariate of this formula is missing or infinite for some cells", span)
    limits.COEFFICIENTS.check(used.sum(), span)
    kinds = np.array([column.kind for column in matrix.columns], dtype=str)
    if (kinds[used] == "mean").all():
        return Design(matrix.columns, np.flatnonzero(used), np.zeros((0, 0)))
    live = np.flatnonzero(used)
    triangle = np.zeros((0, live.size))
    step = max(live.size, 4_000_000 // count)
    for begin in range(0, size, step):
        block = matrix.dense(tape, np.arange(begin, min(size, begin + step)))[:, live]
        triangle = np.asarray(np.linalg.qr(np.concatenate([triangle, block]), mode="r"))
    # Later terms are tried from their last column back, so that the first level is the reference, as in R.
    order = sorted(
        range(live.size), key=lambda c: (matrix.columns[live[c]].term, c if kinds[live[c]] == "mean" else -c)
    )
    chosen = np.sort(_independent(triangle, order)).astype(int)
    dropped = np.setdiff1d(np.arange(live.size), chosen)
    null = np.zeros((count, dropped.size))
    null[live[dropped], np.arange(dropped.size)] = 1
    null[live[chosen]] = -np.linalg.lstsq(triangle[:, chosen], triangle[:, dropped], rcond=1e-14)[0]
    design = Design(matrix.columns, live[chosen], null)
    design.null[~used] = 0
    if (design.kinds == "slope").any():
        design.added_slopes = _added_slopes(matrix, design.kept.tolist())
        _standardise(
            design, triangle[:, chosen], matrix.dense(tape, np.arange(0, size, 1 + size // step))[:, design.kept]
        )
    return design


def _added_slopes(matrix: Matrix, kept: list[int]) -> set[int]:
    """The widest slopes of a covariate are its own, and those of other terms that share their rows add to them."""
    added: set[int] = set()
    by_covariate: dict[tuple[str, ...], list[int]] = {}
    for column in (column for column in kept if matrix.columns[column].of):
        by_covariate.setdefault(matrix.columns[column].of, []).append(column)
    for columns in by_covariate.values():
        by_term: dict[int, list[int]] = {}
        for column in columns:
            by_term.setdefault(matrix.columns[column].term, []).append(column)
        if len(by_term) > 1:
            rows = {term: np.any([np.isin(i, c) for i, _ in matrix.entries], axis=0) for term, c in by_term.items()}
            covered = np.zeros_like(matrix.entries[0][0], dtype=bool)
            for term in sorted(by_term, key=lambda term: -rows[term].sum()):
                added.update(column for column in by_term[term] if (matrix.rows_of(column) & covered).any())
                covered |= rows[term]
    return added


def _independent(triangle: np.ndarray, order: Sequence[int]) -> list[int]:
    basis = np.zeros_like(triangle)
    chosen: list[int] = []
    for column in order:
        residual = triangle[:, column].copy()
        for _ in range(2):
            residual -= basis[:, : len(chosen)] @ (residual @ basis[:, : len(chosen)])
        length = np.linalg.norm(residual)
        if length > 1e-9 * np.linalg.norm(triangle[:, column]):
            basis[:, len(chosen)] = residual / length
            chosen.append(column)
    return chosen


def _standardise(design: Design, triangle: np.ndarray, sample: np.ndarray) -> None:
    slopes = design.kinds == "slope"
    order = np.argsort(slopes, kind="stable")
    upper = np.linalg.qr(triangle[:, order], mode="r")
    inverse = np.linalg.inv(upper * np.sign(np.diag(upper))[:, None])
    # Scaled to the rows that each slope touches: in the full matrix, as estimated from the sample.
    share = (triangle**2).sum(axis=0) / np.maximum((sample**2).sum(axis=0), 1e-300)
    touched = np.maximum((sample != 0).sum(axis=0) * share, 1)
    design.rotation = np.eye(len(order))
    design.rotation[np.ix_(order, order[slopes[order]])] = (inverse * np.sqrt(touched[order]))[:, slopes[order]]
