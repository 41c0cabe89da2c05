"""What all parameters share: the rows on which they exist, and the rows where they are fixed."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame, match
from msmodel.compile.design.gemaco import PhraseBasis
from msmodel.compile.parameters.arguments import RANGE_WORDS
from msmodel.errors import InputError
from msmodel.language import syntax as s
from msmodel.language.gemaco import parse_phrase
from msmodel.model.parameters import Parameter
from msmodel.tape import UNKNOWN, Nodes
from msmodel.target.families import RANGES

FREE = -1  # in place of a node: the cell is not fixed


@dataclass(frozen=True)
class Seen:
    """The number of animals seen in each class of an abundance, below which it cannot lie."""

    classes: Frame
    counts: np.ndarray

    def at(self, frame: Frame) -> np.ndarray:
        names = list(self.classes.columns)
        return np.append(self.counts, 0.0)[match(frame.matrix(names), self.classes.matrix(names))]


class Placed:
    link = ""
    guarded = False  # its link can take it out of its range, so a barrier keeps it in
    individual = False  # it has one value for each animal, and is integrated out

    def __init__(self, evaluator: Evaluator, parameter: Parameter, rows: Frame, seen: Seen | None = None) -> None:
        self.parameter, self.rows, self.name, self.seen = parameter, rows, parameter.name, seen
        self.bounds = RANGES[parameter.range]
        self.free_rows = rows.take(self.fixed(evaluator, rows) == FREE)

    def floors(self, frame: Frame) -> np.ndarray:
        return np.full(frame.size, -np.inf) if self.seen is None else self.seen.at(frame)

    def selects(self, evaluator: Evaluator, statement: s.Value, frame: Frame) -> np.ndarray:
        picked = np.ones(frame.size, bool)
        for selector in statement.where:
            picked &= evaluator.classes(selector, frame) >= 0
        if statement.phrase is not None:
            phrase = parse_phrase(statement.phrase, evaluator.model.shortcuts)
            basis = PhraseBasis(evaluator, phrase, self.name, self.parameter.phrase)
            picked &= basis.matrix(evaluator, frame).covered(frame.size)
        return picked

    def fixed(self, evaluator: Evaluator, frame: Frame) -> Nodes:
        """The fixed value on each row, or FREE. `fix` goes before `given`, and `at` before everywhere."""
        nodes, ranks = np.full(frame.size, FREE, np.int32), np.full(frame.size, -1)
        for fix in evaluator.scope.fixes(self.parameter):
            assert fix.value is not None
            rank = (2 if fix.role == "fix" else 0) + (1 if fix.where or fix.phrase else 0)
            picked = self.selects(evaluator, fix, frame) & (ranks <= rank)
            rows = frame.take(picked)
            values = evaluator.nodes(fix.value, rows)
            known = evaluator.tape.is_constant(values) & (values != UNKNOWN)
            self._check_fixed(evaluator.tape.numbers(values[known]), rows.take(known), fix)
            if ((ranks[picked] == rank) & (nodes[picked] != values)).any():
                message = f"another `{fix.role} {self.name}` gives some of these cells a different value"
                raise InputError(message, fix.span)
            nodes[picked], ranks[picked] = values, rank
        return nodes

    def _check_fixed(self, values: np.ndarray, rows: Frame, fix: s.Value) -> None:
        wanted = self.parameter.required[0] if self.parameter.required else "real"
        if self.parameter.range == "probability" and not self.parameter.prior:
            wanted = "probability"
        low, high = RANGES[wanted]
        span = (fix.value or fix).span
        if (wrong := ~((values >= low) & (values <= high) & np.isfinite(values))).any():
            raise InputError(
                f"`{self.name}` must be {RANGE_WORDS.get(wanted, 'finite')}, but this is {values[wrong][0]:g}", span
            )
        if fix.role == "fix" and (below := values < self.floors(rows)).any():
            raise InputError(f"`{self.name}` cannot be below the {self.floors(rows)[below][0]:g} that were seen", span)

    def own_values(self, evaluator: Evaluator, frame: Frame) -> Nodes:
        """Before it shares a row with others."""
        nodes = self.fixed(evaluator, frame)
        free = nodes == FREE
        if free.any():
            nodes[free] = self.free_values(evaluator, frame.take(free)) if self.free_rows.size else UNKNOWN
        return nodes

    def values(self, evaluator: Evaluator, frame: Frame) -> Nodes:
        return self.own_values(evaluator, frame)

    def free_values(self, evaluator: Evaluator, frame: Frame) -> Nodes:
        raise NotImplementedError

    def check_prior_range(self, low: float, high: float, prior: s.Prior) -> None:
        if self.parameter.required is None:
            return
        wanted, where = self.parameter.required
        if low < RANGES[wanted][0] or high > RANGES[wanted][1]:
            limits = "0, 1" if wanted == "probability" else "0, "
            raise InputError(
                f"`{self.name}` must be {RANGE_WORDS[wanted]} where {Path(where.file).name}:{where.line} uses it, but"
                f" this distribution reaches from {low:g} to {high:g}; choose another, or add `truncated({limits})`",
                prior.span,
            )


def parameter_ranges(placed: Mapping[str, Placed]) -> dict[str, tuple[float, float]]:
    """A value that is fixed may lie outside the range of the free ones."""
    ranges = {}
    for name, parameter in placed.items():
        statements = [*parameter.parameter.fixes, *parameter.parameter.givens]
        fixed = [statement.value.value for statement in statements if isinstance(statement.value, s.Number)]
        ranges[name] = min([parameter.bounds[0], *fixed]), max([parameter.bounds[1], *fixed])
    return ranges
