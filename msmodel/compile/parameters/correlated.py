"""`correlate`: random effects of several parameters that are multivariate normal at each level of an index.

The coordinates are partial correlations, each free between -1 and 1, which give the Cholesky factor L of the
correlations. With two effects and one correlation r, L is [[1, 0], [r, sqrt(1 - r^2)]]: the first effect is normal
about 0, and the second is normal about r times the first's standard score, with what is left of its deviation.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.design.formulas import Classes, Slope, is_factor
from msmodel.compile.parameters.placed import FREE, Placed
from msmodel.errors import InputError
from msmodel.language import syntax as s
from msmodel.model.parameters import Parameter, deviation_key, sd_name
from msmodel.tape import ONE, ZERO, Nodes, call
from msmodel.target.coordinates import Coordinates
from msmodel.target.density import Density
from msmodel.target.families import FAMILIES


@dataclass(frozen=True)
class _Member:
    """One random term's effects, or those of one of its classes."""

    parameter: str
    classes: list[str]
    slopes: list[str]
    sd: int

    @property
    def title(self) -> str:
        return ":".join([self.parameter, *self.classes, *self.slopes])


class Correlations(Placed):
    def __init__(
        self, evaluator: Evaluator, coordinates: Coordinates, parameter: Parameter, rows: dict[str, Frame]
    ) -> None:
        super().__init__(evaluator, parameter, Frame())
        assert parameter.correlates is not None
        self.statement, self.bounds = parameter.correlates, (-1.0, 1.0)
        members = [
            member for name in self.statement.members for member in self._members(evaluator, name.name, rows[name.name])
        ]
        if len(members) < 2:
            message = (
                "`correlate` needs two effects: name two parameters, add a random slope, or use"
                f" `random({self.statement.over.name} by ...)`"
            )
            raise InputError(message, parameter.span)
        members = [member for member in members if member.sd != ZERO]  # effects of 0 have no correlation
        factor = self._factor(evaluator, coordinates, members)
        self.pairs = {
            (members[j].title, members[i].title): int(evaluator.tape.dot(factor[i], factor[j]))
            for j in range(len(members))
            for i in range(j + 1, len(members))
        }
        over = self.statement.over
        levels = np.concatenate([evaluator.column(over, rows[name.name]) for name in self.statement.members])
        self.effects = self._effects(evaluator, coordinates, members, factor, np.unique(levels))

    def _members(self, evaluator: Evaluator, name: str, rows: Frame) -> Iterator[_Member]:
        over, terms = self.statement.over, evaluator.model.parameters[name].terms
        if evaluator.scope.is_individual([over]):
            message = f"`correlate` takes a `random({over.name})` with several animals or rows at each level"
            raise InputError(message, self.parameter.span)
        for term in (term for term in terms if term.random == (over,)):
            factors = tuple(atom for atom in term.atoms if is_factor(evaluator, atom))
            slopes = [Slope(evaluator, atom, rows).labels for atom in term.atoms if atom not in factors]
            classes = Classes(evaluator, factors + term.by, rows)
            index = classes.index(evaluator, rows)
            sds = evaluator.nodes(s.Name(sd_name(name, deviation_key(term, terms)), span=over.span), rows)
            for (number, label), names in itertools.product(enumerate(classes.labels), itertools.product(*slopes)):
                yield _Member(name, label, list(names), int(sds[np.argmax(index == number)]))

    def _factor(self, evaluator: Evaluator, coordinates: Coordinates, members: list[_Member]) -> Nodes:
        tape, size = evaluator.tape, len(members)
        if size < 2:
            return np.full((size, size), ONE, np.int32)
        if (fixed := self.fixed(evaluator, Frame())[0]) != FREE:
            value = float(tape.numbers(fixed))
            if not -1 / (size - 1) < value < 1:
                message = f"one correlation among {size} effects lies between {-1 / (size - 1):.3g} and 1"
                raise InputError(message, self.parameter.span)
            return tape.constant(np.linalg.cholesky(np.full((size, size), value) + (1 - value) * np.eye(size)))
        factor = np.full((size, size), ZERO, np.int32)
        left = np.full(size, ONE, np.int32)  # the length that each row has still to give out
        for column in range(size):
            factor[column, column] = left[column]
            labels = [f"{members[column].title}, {other.title}" for other in members[column + 1 :]]
            if labels:
                # These beta distributions make up the LKJ prior (Lewandowski, Kurowicka and Joe 2009).
                shape = tape.constant(np.full(len(labels), self.statement.shape + (size - 2 - column) / 2))
                share = coordinates.draw(
                    self.name,
                    labels,
                    Density(tape, FAMILIES["beta"], [shape, shape], [None, None], self.parameter.span),
                )
                partial = tape.subtract(tape.add(share, share), ONE)
                factor[column + 1 :, column] = tape.multiply(partial, left[column + 1 :])
                unexplained = tape.multiply(tape.constant(4.0), tape.multiply(share, tape.subtract(ONE, share)))
                left[column + 1 :] = tape.multiply(left[column + 1 :], call(tape, "sqrt", unexplained))
        coordinates.descriptions.append((self.name, f"lkj({self.statement.shape:g})"))
        return factor

    def _effects(
        self, evaluator: Evaluator, coordinates: Coordinates, members: list[_Member], factor: Nodes, levels: np.ndarray
    ) -> dict[str, dict[str, int]]:
        """By parameter, the node of each effect by its label."""
        tape, over = evaluator.tape, self.statement.over.name
        scores = np.full((len(levels), len(members)), ZERO, np.int32)
        found: dict[str, dict[str, int]] = {}
        for position, member in enumerate(members):
            labels = [
                ":".join([*member.classes, f"{over}({evaluator.variables.level(over, x)})", *member.slopes])
                for x in levels
            ]
            location = tape.multiply(member.sd, tape.dot(scores, factor[position]))
            scale = np.full(len(levels), tape.multiply(member.sd, factor[position, position]))
            density = Density(
                tape, FAMILIES["normal"], [location, scale], [None, None], self.parameter.span, hierarchical=True
            )
            effects = coordinates.draw(member.parameter, labels, density)
            scores[:, position] = coordinates.hierarchies[-1].score
            found.setdefault(member.parameter, {}).update(zip(labels, effects.tolist(), strict=True))
        return found
