"""A parameter with one value for each combination of its indices, drawn from its own distribution."""

from dataclasses import replace

import numpy as np

from msmodel.compile.context.columns import effect_column, is_hidden
from msmodel.compile.context.domains import values_of
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.design.formulas import Classes
from msmodel.compile.design.matrix import NEW_LEVEL, NO_COLUMN
from msmodel.compile.parameters.arguments import constant_support, density_on
from msmodel.compile.parameters.placed import Placed, Seen
from msmodel.errors import InputError
from msmodel.language.unparse import prior_text
from msmodel.model.parameters import Parameter
from msmodel.tape import ONE, UNKNOWN, ZERO, Nodes, call, distinct
from msmodel.target.coordinates import Coordinates
from msmodel.target.density import Density


class Distributed(Placed):
    """Its values are UNKNOWN until `draw`, or in a recursion parameters/latent_states.py, fills `nodes`."""

    def __init__(self, evaluator: Evaluator, parameter: Parameter, rows: Frame, seen: Seen | None = None) -> None:
        assert parameter.prior is not None
        self.prior = parameter.prior
        if self.prior.family.name == "dirichlet":
            last = parameter.indices[-1]
            rows = rows.distinct(rows.columns.keys() - {last.name})[0]
            rows, _ = rows.join(Frame({last.name: values_of(evaluator.scope, last.name, last.span)}))
        super().__init__(evaluator, parameter, rows, seen)
        self.individual = evaluator.scope.has_individual_prior(parameter)
        self.labels: list[str] = []
        self.nodes = np.zeros(0, np.int32)
        if self.free_rows.size and not self.individual:
            self.classes = Classes(evaluator, parameter.terms[0].atoms, self.free_rows)
            # Cells that a selector leaves out share one more value, which comes last.
            index = self.classes.index(evaluator, self.free_rows)
            self._value_of = np.where(index == NO_COLUMN, len(self.classes.levels), index)
            self.first_rows = self.free_rows.take(np.unique(self._value_of, return_index=True)[1])
            self.labels = [":".join(label) for label in [*self.classes.labels, ["others"]][: self.first_rows.size]]
            self.nodes = np.full(len(self.labels), UNKNOWN, np.int32)

    def draw(self, evaluator: Evaluator, coordinates: Coordinates) -> None:
        if not self.free_rows.size:
            return
        if self.individual:
            self._check_individual(evaluator)
            coordinates.descriptions.append((self.name, prior_text(self.prior.statement) + ", integrated out"))
            return
        density = self.density(evaluator, coordinates)
        if self.prior.family.name == "dirichlet":
            self.nodes = self._shares(evaluator, coordinates, density)
        else:
            self.nodes = coordinates.draw(self.name, self.labels, density)

    def density(self, evaluator: Evaluator, coordinates: Coordinates) -> Density:
        """With one row for each value, once that is checked to be enough."""
        whole = density_on(evaluator, self.prior, self.free_rows)
        for nodes in (nodes for nodes in (*whole.arguments, *whole.bounds) if nodes is not None):
            if (nodes == UNKNOWN).any():
                raise InputError(self._lacking(evaluator, int(np.argmax(nodes == UNKNOWN))), self.prior.statement.span)
            if len(distinct(np.column_stack([self._value_of, nodes]))[0]) > len(self.labels):
                scope = evaluator.scope
                extra = scope.all_needs(self.prior.expressions) - scope.all_needs(self.parameter.terms[0].atoms)
                shown = min(extra, key=lambda name: (is_hidden(name), name))
                message = f"this distribution varies with `{shown}`, so `{self.name}` needs that index too"
                raise InputError(message, self.prior.statement.span)
        density = density_on(evaluator, self.prior, self.first_rows)
        if self.prior.exact is not None and density.family.name == "gamma":
            self._require_spread(evaluator, density)
        if self.seen is not None:
            density = self._above_seen(density, evaluator.tape.constant(self.seen.at(self.first_rows)))
        low, high = constant_support(density)
        if self.name not in evaluator.model.cycles and not self.prior.statement.is_edge:
            self.check_prior_range(low, high, self.prior.statement)
        self.bounds = (-np.inf if np.isnan(low) else low, np.inf if np.isnan(high) else high)
        if self.parameter.required and self.parameter.required[0] == "probability":
            self.bounds = (max(self.bounds[0], 0.0), min(self.bounds[1], 1.0))
        coordinates.descriptions.append((self.name, prior_text(self.prior.statement)))
        return density

    def _at(self, evaluator: Evaluator, rows: Frame, row: int) -> str:
        level = evaluator.variables.level
        at = ", ".join(f"{i.name} {level(i.name, evaluator.column(i, rows)[row])}" for i in self.parameter.indices)
        return f" at {at}" if at else ""

    def _lacking(self, evaluator: Evaluator, row: int) -> str:
        advice = f"a lag needs `{self.name}[first] ~ ...` too"
        if self.name in evaluator.model.edges:
            advice = f"`{self.name}[first]` covers only as many levels as a lag of `{self.name}` itself goes back"
        return f"this distribution has no value{self._at(evaluator, self.free_rows, row)}; {advice}"

    def _require_spread(self, evaluator: Evaluator, density: Density) -> None:
        """A count with a mean of 0, or a binomial in which all survive, has no gamma."""
        _, rate = density.arguments
        if (certain := np.isinf(evaluator.tape.numbers(rate))).any():
            at = self._at(evaluator, self.first_rows, int(np.argmax(certain)))
            message = f"`{self.name}` has no variance{at}, which `approximate` needs; give its value there with `fix`"
            raise InputError(f"{message}, or define it with `=`", self.prior.statement.span)

    def _above_seen(self, density: Density, seen: Nodes) -> Density:
        lower, upper = density.bounds
        lower = seen if lower is None else call(density.tape, "max", lower, seen)
        density = replace(density, bounds=[lower, upper])
        top = density.support()[1]
        if top is not None and (density.tape.numbers(top) <= density.tape.numbers(seen)).any():
            raise InputError(f"this keeps `{self.name}` below the number seen", self.prior.statement.span)
        return density

    def _check_individual(self, evaluator: Evaluator) -> None:
        prior = self.prior
        if (
            prior.family.name not in ("normal", "lognormal")
            or any(prior.statement.bounds)
            or len(self.parameter.indices) > 1
        ):
            message = "an effect per individual is `normal` or `lognormal`, with that one index"
            raise InputError(message, prior.statement.span)
        self.bounds = constant_support(density_on(evaluator, prior, self.free_rows))
        self.check_prior_range(*self.bounds, prior.statement)

    def _shares(self, evaluator: Evaluator, coordinates: Coordinates, density: Density) -> Nodes:
        last = self.parameter.indices[-1]
        count = len(values_of(evaluator.scope, last.name, last.span))
        if len(density.arguments) not in (1, count) or self.free_rows.size < self.rows.size:
            message = (
                f"this Dirichlet needs one argument, or one for each of the {count} levels of `{last.name}`, none fixed"
            )
            raise InputError(message, self.prior.statement.span)
        cells = np.arange(len(self.labels))
        density = replace(density, arguments=[np.array(density.arguments)[cells % len(density.arguments), cells]])
        return coordinates.simplex(self.name, self.labels, density, (len(self.labels) // count, count))

    def free_values(self, evaluator: Evaluator, frame: Frame) -> Nodes:
        tape = evaluator.tape
        if self.individual:
            mean, sd = (evaluator.nodes(argument, frame) for argument in self.prior.arguments)
            z = tape.constant(frame[effect_column(self.name)]) if effect_column(self.name) in frame else ZERO
            effect = tape.pairs([(mean, ONE), (sd, z)])
            return call(tape, "exp", effect) if self.prior.family.name == "lognormal" else effect
        count = len(self.classes.levels)
        padded = np.append(self.nodes[:count], [UNKNOWN, UNKNOWN])
        padded[NO_COLUMN], padded[NEW_LEVEL] = self.nodes[-1] if len(self.nodes) > count else UNKNOWN, UNKNOWN
        return padded[self.classes.index(evaluator, frame)]
