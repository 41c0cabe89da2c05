"""Every parameter onto the tape, each after those that its distribution uses."""

from dataclasses import dataclass, replace

import numpy as np

from msmodel.compile.context.columns import is_hidden
from msmodel.compile.context.dependencies import Scope
from msmodel.compile.context.evaluator import Evaluator, Valued
from msmodel.compile.context.frames import Frame
from msmodel.compile.design.formulas import is_factor
from msmodel.compile.likelihood.hmm.imputation import filled_columns
from msmodel.compile.parameters.correlated import Correlations
from msmodel.compile.parameters.distributed import Distributed
from msmodel.compile.parameters.latent_states import draw_states
from msmodel.compile.parameters.ordering import Ordering, find_ordering
from msmodel.compile.parameters.placed import Placed, Seen
from msmodel.compile.parameters.regression import Regression
from msmodel.compile.parameters.start_values import start_values
from msmodel.compile.steps.matrices import InRow
from msmodel.errors import InputError
from msmodel.model.parameters import Parameter
from msmodel.tape import Tape
from msmodel.target.coordinates import Coordinates
from msmodel.target.target import StartValues
from msmodel.target.tuning import Tuning


@dataclass(frozen=True)
class Parameters:
    evaluator: Evaluator  # gives the nodes of any expression of them
    coordinates: Coordinates
    placed: dict[str, Placed]
    starts: StartValues
    ordering: Ordering | None = None


def place_parameters(scope: Scope, tuning: Tuning) -> Parameters:
    parameters = _Placer(scope, tuning, None).place_all()
    if scope.model.orders:
        latent = np.array([coordinate.latent for coordinate in parameters.coordinates.listed], bool)
        if (ordering := find_ordering(parameters.evaluator, parameters.placed, latent)) is not None:
            return replace(_Placer(scope, tuning, ordering).place_all(), ordering=ordering)
    return parameters


class _Placer:
    def __init__(self, scope: Scope, tuning: Tuning, ordering: Ordering | None) -> None:
        self.scope, self.model, self.tuning = scope, scope.model, tuning
        self.values: dict[str, Valued] = {}
        self.placed: dict[str, Placed] = {}
        self.evaluator = Evaluator(scope, Tape(), self.values)
        integrated = self.model.first_values if tuning.integrate_first else frozenset()
        self.coordinates = Coordinates(
            self.evaluator.tape, tuning.centring, tuning.softplus_scales, integrated, frozenset(tuning.forecast)
        )
        self.visited: set[str] = set()
        if ordering is not None:
            self.coordinates.ordered, jacobian = ordering.nodes(self.evaluator.tape)
            self.coordinates.jacobians.append(jacobian)

    def place_all(self) -> Parameters:
        self.values.update(filled_columns(self.evaluator, self.coordinates))
        for name in self.model.parameters:
            self._place(name)
        return Parameters(
            self.evaluator,
            replace(self.coordinates, ordered=None),
            self.placed,
            start_values(self.evaluator, self.placed),
        )

    def _place(self, name: str) -> None:
        if name in self.visited:
            return
        cycle = self.model.cycles.get(name)
        together = cycle.names if cycle else (name,)
        self.visited.update(together)
        for member in together:
            for below in self._needed_by(member):
                self._place(below)
        members = [self._add(self.model.parameters[member]) for member in together if member in self.model.parameters]
        distributed = [one for one in members if isinstance(one, Distributed)]
        if cycle is None:
            for one in distributed:
                one.draw(self.evaluator, self.coordinates)
        elif len(distributed) < len(members):
            raise InputError("only a parameter with indices can be in a recursion", cycle.index.span)
        else:
            draw_states(self.evaluator, self.coordinates, cycle, distributed)

    def _needed_by(self, name: str) -> list[str]:
        model = self.model
        needed = list(model.uses.successors(name)) if name in model.uses else []
        for other, parameter in model.parameters.items():
            correlated = [member.name for member in parameter.correlates.members] if parameter.correlates else []
            if parameter.scale_of == name or name in correlated:
                needed.append(other)
            if parameter.correlates and other == name:
                needed += [sd for sd, deviation in model.parameters.items() if deviation.scale_of in correlated]
        return needed

    def _add(self, parameter: Parameter) -> Placed:
        evaluator, name = self.evaluator, parameter.name
        rows, seen = self.scope.existing.get(name, Frame()), self._seen(parameter)
        placed: Placed
        if parameter.correlates is not None:
            placed = Correlations(evaluator, self.coordinates, parameter, self.scope.existing)
        elif self._is_distributed(parameter):
            placed = Distributed(evaluator, parameter, rows, seen)
        else:
            joined = (other for other in self.placed.values() if isinstance(other, Correlations))
            correlated = next((other.effects[name] for other in joined if name in other.effects), None)
            placed = Regression(evaluator, self.coordinates, parameter, rows, seen, correlated)
        self.placed[name] = placed
        self.values[name] = InRow(placed) if name in self.scope.shared else placed
        return placed

    def _is_distributed(self, parameter: Parameter) -> bool:
        """A prior is on the values themselves if each has its own coefficient. A Dirichlet on a grid's row is not."""
        prior, terms = parameter.prior, parameter.terms
        if (
            prior is None
            or parameter.phrase is not None
            or (prior.family.name == "dirichlet" and not parameter.indices)
        ):
            return False
        one_factor = (
            len(terms) == 1 and not terms[0].random and all(is_factor(self.evaluator, a) for a in terms[0].atoms)
        )
        return one_factor or bool(parameter.indices) or bool(parameter.scale_of)

    def _seen(self, parameter: Parameter) -> Seen | None:
        parts = [part.name for part in self.model.parts if part.abundance and part.abundance.name == parameter.name]
        if not parts:
            return None
        variables, needs = self.scope.variables, self.scope.own_needs(parameter)
        span = (parameter.formula or parameter).span
        animals, weights = variables.populations[0]
        if parameter.link != "log" or any(term.random for term in parameter.terms):
            raise InputError(f"`{parameter.name}` is an abundance, with a log link and no random effect", span)
        if parameter.prior is not None and not self._is_distributed(parameter):
            raise InputError(
                f"with this formula, the prior of `{parameter.name}` goes on `coef({parameter.name})`", span
            )
        if foreign := sorted(name for name in needs - animals.columns.keys() if not is_hidden(name)):
            raise InputError(
                f"`{parameter.name}` counts all the animals of a class, so it cannot vary with `{foreign[0]}`", span
            )
        if len(parts) > 1 and "part" not in needs:
            raise InputError(f"each part has its own animals, so write `{parameter.name}: part`", span)
        was_seen = [(part.events > 0).any(axis=1) & (name in parts) for name, part in variables.dataset.parts.items()]
        classes, class_of = animals.distinct(needs)
        return Seen(classes, np.bincount(class_of, weights * np.concatenate(was_seen)))
