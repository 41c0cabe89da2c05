"""A parameter that is a regression on a link scale."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from msmodel.compile.context.columns import effect_column
from msmodel.compile.context.domains import at_level, values_of
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.design.cautions import dropped_terms, formula_cautions
from msmodel.compile.design.formulas import FormulaBasis
from msmodel.compile.design.gemaco import PhraseBasis, with_means
from msmodel.compile.design.matrix import NEW_LEVEL, NO_COLUMN, Basis, Design, Matrix, RandomTerm, choose_columns
from msmodel.compile.parameters.arguments import constant_support, density_on
from msmodel.compile.parameters.placed import FREE, Placed, Seen
from msmodel.compile.parameters.units import centre_and_scale
from msmodel.errors import InputError, Kind, Note
from msmodel.language import syntax as s
from msmodel.language.unparse import prior_text
from msmodel.model.distributions import Distribution, distribution
from msmodel.model.parameters import Parameter, sd_name
from msmodel.model.ranges import LINK_RANGES
from msmodel.tape import ONE, UNKNOWN, ZERO, Nodes, call, inverse_link, shares
from msmodel.target.coordinates import Coordinates
from msmodel.target.families import RANGES


class Regression(Placed):
    """An abundance is the number `seen` plus the regression, which is then on the never-seen.

    `correlated` gives the effects that were drawn together with others': each one's node by its label.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        coordinates: Coordinates,
        parameter: Parameter,
        rows: Frame,
        seen: Seen | None = None,
        correlated: Mapping[str, int] | None = None,
    ) -> None:
        self.given = _given_centre(evaluator, parameter, rows)
        super().__init__(evaluator, parameter if self.given is None else replace(parameter, givens=[]), rows, seen)
        self.link = "logit" if parameter.shared_over else parameter.link
        self.coefficients = np.zeros(0, np.int32)
        self.effects: list[Nodes] = []  # for each random term, by column
        self.design = Design([], np.zeros(0, int), np.zeros((0, 0)))
        rows = self.design_rows = self.free_rows.distinct(evaluator.scope.own_needs(parameter))[0]
        if not rows.size:
            return
        self.basis = self._basis(evaluator, rows)
        span = (parameter.formula or parameter).span
        if self.given is None:
            matrix = self.basis.matrix(evaluator.reading_stand_ins(), rows)
            self.design = choose_columns(evaluator.tape, matrix, rows.size, span)
            self._note_dropped_terms(evaluator)
            if parameter.phrase is not None:
                self.design.columns = with_means(matrix, self.design.kept, rows.size)
        self.labels = [self.design.columns[column].label for column in self.design.kept]
        random_terms = self.basis.random_terms(evaluator, rows)
        self.guarded = RANGES[LINK_RANGES[self.link]] != self.bounds
        plain = (self.design.kinds == "mean").all() and not random_terms and not parameter.coefficient_priors
        if self.guarded and plain and parameter.phrase is None:
            # With cell means alone the link changes no estimate, and this one cannot leave the range.
            self.link, self.guarded = "logit" if parameter.range == "probability" else "log", False
        means = self._add_coefficients(evaluator, coordinates)
        for term in random_terms:
            self.effects.append(self._effects(evaluator, coordinates, term, correlated or {}))
        if self.guarded:
            self._guard(evaluator, coordinates, means)
        elif self.link in ("identity", "log") and centre_and_scale(evaluator, parameter, self.link) is None:
            coordinates.levels.append((means, self.link == "log"))

    def _basis(self, evaluator: Evaluator, rows: Frame) -> Basis:
        parameter, notes = self.parameter, evaluator.variables.notes
        if parameter.phrase is None:
            basis = FormulaBasis(evaluator, parameter.terms, rows)
            notes += formula_cautions(evaluator, parameter, self.rows)
            return basis
        phrase = PhraseBasis(evaluator, parameter.phrase, self.name)
        notes += phrase.cautions(evaluator, self.free_rows)
        return phrase

    def _note_dropped_terms(self, evaluator: Evaluator) -> None:
        if isinstance(self.basis, FormulaBasis) and self.parameter.formula:
            implied = len(self.basis.terms) - sum(not term.random for term in self.parameter.terms)
            kept = {self.design.columns[column].term - implied for column in self.design.kept} - {-1}
            evaluator.variables.notes += dropped_terms(evaluator, self.parameter, kept, evaluator.variables.notes)

    def _add_coefficients(self, evaluator: Evaluator, coordinates: Coordinates) -> np.ndarray:
        """Returns the coordinates of the cell means."""
        tape, design, labels = evaluator.tape, self.design, self.labels
        self.prior_of = self._coefficient_priors()
        self.drawn = np.zeros(len(labels), bool)
        self.coefficients = np.zeros(len(labels), np.int32)
        for prior in self.parameter.coefficient_priors:
            covered = [position for position, other in enumerate(self.prior_of) if other is prior]
            density = density_on(evaluator, prior, Frame(size=len(covered)))
            # A prior that bounds coefficients, or has unknown arguments, needs coordinates of its own.
            if covered and (density.hierarchical or any(end is not None for end in density.support())):
                self.drawn[covered] = True
                self.coefficients[covered] = coordinates.draw(
                    self.name, [labels[position] for position in covered], density
                )
        self._draw_bounded_means(evaluator, coordinates)
        plain = np.flatnonzero(~self.drawn)
        names = [labels[position] for position in plain]
        inputs = coordinates.new(self.name, names, self.parameter.span, unscaled=self.link == "identity")
        if design.rotation is not None:
            rotation = design.rotation[np.ix_(plain, plain)]
            inputs = tape.dot(tape.constant(np.where(abs(rotation) < 1e-13, 0, rotation)), inputs)
        centre, scale = centre_and_scale(evaluator, self.parameter, self.link) or (0.0, 1.0)
        centres = tape.constant(np.where(design.kinds[plain] == "mean", centre, 0))
        self.coefficients[plain] = tape.pairs([(inputs, tape.constant(scale)), (centres, ONE)])
        return coordinates.newest(len(plain))[design.kinds[plain] == "mean"]

    def _draw_bounded_means(self, evaluator: Evaluator, coordinates: Coordinates) -> None:
        """`f ~ uniform(0, 10)` beside `f: random(time)` bounds the value about which the effects vary."""
        prior, link = self.parameter.prior, self.link
        if prior is None or prior.family.vector or not self.labels:
            return
        if evaluator.scope.all_needs(prior.expressions):
            return
        density = density_on(evaluator, prior, Frame(size=len(self.labels)))
        (low, high), whole = constant_support(density), RANGES[LINK_RANGES[link]]
        if density.hierarchical or (low, high) == whole or low < whole[0] or high > whole[1]:
            return
        if self.drawn.any() or set(self.design.kinds) != {"mean"} or link not in ("logit", "log", "identity"):
            message = f"this range is not used: it can bound `{self.name}` only if its formula has no slopes or"
            message += " differences, as `a:b` has none, and its link is logit, log or identity"
            evaluator.variables.notes.append(Note(Kind.SPEC, message, prior.statement.span))
            return
        self.check_prior_range(low, high, prior.statement)
        means = coordinates.draw(self.name, self.labels, density)
        self.coefficients = means if link == "identity" else call(evaluator.tape, link, means)
        self.drawn[:], self.prior_of = True, [prior] * len(self.labels)
        coordinates.descriptions.append((self.name, f"{prior_text(prior.statement)} on each cell mean"))

    def _coefficient_priors(self) -> list[Distribution | None]:
        """For each coefficient, the `coef` statement that covers it: its term's own, or the general one."""
        parameter, design = self.parameter, self.design
        terms = [set(term.atoms) for term in parameter.terms if not term.random] if parameter.phrase is None else []
        implied = len(self.basis.terms) - len(terms) if isinstance(self.basis, FormulaBasis) else 0
        general, by_term = None, {}
        for prior in parameter.coefficient_priors:
            term = prior.statement.term
            if term is None:
                general = prior
            elif set(term.atoms) in terms:
                by_term[terms.index(set(term.atoms)) + implied] = prior
            elif implied and not term.atoms:
                by_term[0] = prior
        return [
            by_term.get(column.term, None if parameter.prior and column.kind == "mean" else general)
            for column in (design.columns[number] for number in design.kept)
        ]

    def _deviation(self, term: RandomTerm) -> s.Name:
        return s.Name(sd_name(self.name, term.grouping), span=(self.parameter.formula or self.parameter).span)

    def _effects(
        self, evaluator: Evaluator, coordinates: Coordinates, term: RandomTerm, drawn: Mapping[str, int]
    ) -> Nodes:
        """By column of the term. An individual effect is a column of the frame, so here it is 1."""
        effects = np.full(len(term.matrix.columns), ONE if term.individual else UNKNOWN, np.int32)
        if term.individual:
            return effects
        index = np.concatenate([index for index, _ in term.matrix.entries])
        used, positions = np.unique(index, return_index=True)
        used, positions = used[used >= 0], positions[used >= 0] % self.design_rows.size
        sd = self._deviation(term)
        varies = evaluator.nodes(sd, self.design_rows.take(positions)) != ZERO  # `fix sd(phi) = 0` leaves no effect
        effects[used[~varies]] = ZERO
        used, positions = used[varies], positions[varies]
        labels = [term.matrix.columns[column].label for column in used]
        if not labels:
            return effects
        if labels[0] in drawn:
            effects[used] = [drawn[label] for label in labels]
            return effects
        normal = s.Prior(self.name, s.Name("normal", span=sd.span), (s.Number(0, span=sd.span), sd), span=sd.span)
        effects[used] = coordinates.draw(
            self.name, labels, density_on(evaluator, distribution(normal), self.design_rows.take(positions))
        )
        return effects

    def _guard(self, evaluator: Evaluator, coordinates: Coordinates, means: np.ndarray) -> None:
        coordinates.safe |= dict.fromkeys(means.tolist(), 0.5 if self.link == "identity" else np.log(0.5))
        values = np.unique(self.free_values(evaluator, self.design_rows))
        coordinates.barriers.append(evaluator.tape.log(values))
        if self.bounds[1] == 1:
            coordinates.barriers.append(evaluator.tape.log(evaluator.tape.subtract(ONE, values)))

    def etas(self, evaluator: Evaluator, frame: Frame) -> Nodes:
        """On the link scale, for rows that are not fixed."""
        if not self.free_rows.size:
            return np.full(frame.size, UNKNOWN)
        tape, design = evaluator.tape, self.design
        matrix, centre = Matrix(), np.zeros(frame.size, np.int32)
        if self.given is None:
            matrix = self.basis.matrix(evaluator, frame)
        else:
            centre = self.given.fixed(evaluator, frame)
            centre = centre if self.link == "identity" else call(tape, self.link, centre)
        coefficients = np.full(len(matrix.columns), UNKNOWN, np.int32)
        coefficients[np.flatnonzero(design.null.any(axis=1))] = ZERO
        coefficients[design.kept] = self.coefficients
        pairs = [(ONE, centre), *_pairs(matrix, coefficients)]
        for term, effects in zip(self.basis.random_terms(evaluator, frame), self.effects, strict=True):
            if not term.individual:
                pairs += _pairs(term.matrix, effects)
            elif (column := effect_column(self.name, term.effect)) in frame:
                effect = tape.multiply(evaluator.nodes(self._deviation(term), frame), tape.constant(frame[column]))
                pairs += [(effect, tape.multiply(covered, x)) for covered, x in _pairs(term.matrix, effects)]
        etas = tape.pairs(pairs)
        if design.null.size:
            residual = sum(
                np.where(i >= 0, tape.numbers(x), 0)[:, None] * design.null[np.maximum(i, 0)] for i, x in matrix.entries
            )
            etas[np.any(np.abs(residual) > 1e-5, axis=1)] = UNKNOWN
        return etas

    def free_values(self, evaluator: Evaluator, frame: Frame) -> Nodes:
        if self.parameter.shared_over is not None:
            return self._shares(evaluator, frame, self.parameter.shared_over)
        values = inverse_link(evaluator.tape, self.link, self.etas(evaluator, frame))
        return values if self.seen is None else evaluator.tape.add(values, evaluator.tape.constant(self.seen.at(frame)))

    def _shares(self, evaluator: Evaluator, frame: Frame, over: s.Name) -> Nodes:
        """The multinomial link: the free levels of an index, and one reference, share what the fixed ones leave."""
        tape, scope, index = evaluator.tape, evaluator.scope, over.name
        used = self.rows if index in self.rows else scope.occasions.get(self.name, Frame())
        levels = np.unique(used[index]) if index in used else values_of(scope, index, over.span)
        others, other_of = frame.distinct(scope.own_needs(self.parameter) - {index})
        rows = others.take(np.repeat(np.arange(others.size), len(levels)))
        rows = at_level(scope, rows, index, np.tile(levels, others.size))
        fixed = self.fixed(evaluator, rows)
        etas = np.full_like(fixed, UNKNOWN)
        etas[fixed == FREE] = self.etas(evaluator, rows.take(fixed == FREE))
        fixed, etas = fixed.reshape(others.size, -1), etas.reshape(others.size, -1)
        left = tape.subtract(ONE, tape.dot(np.where(fixed == FREE, ZERO, fixed), ONE))
        if (tape.numbers(left) < 0).any():
            raise InputError(f"the fixed values of `{self.name}` add up to more than 1 over `{index}`", over.span)
        parts = shares(tape, np.where(etas == UNKNOWN, ZERO, etas), etas != UNKNOWN)[0]
        parts = np.where(etas == UNKNOWN, UNKNOWN, tape.multiply(parts, left[:, None]))
        if index not in scope.own_needs(self.parameter):
            return parts[other_of, 0]
        position = np.minimum(np.searchsorted(levels, frame[index]), len(levels) - 1)
        return np.where(levels[position] == frame[index], parts[other_of, position], UNKNOWN)

    def link_scale_coefficients(self, evaluator: Evaluator) -> Nodes:
        """On the link that the spec asked for."""
        if self.link == self.parameter.link or self.parameter.shared_over:
            return self.coefficients
        values = inverse_link(evaluator.tape, self.link, self.coefficients)
        return evaluator.tape.log(values) if self.parameter.link == "log" else values


def _given_centre(evaluator: Evaluator, parameter: Parameter, rows: Frame) -> Placed | None:
    """With random effects, `given` sets the value about which they are drawn."""
    if not evaluator.scope.use_given or not parameter.givens or not any(term.random for term in parameter.terms):
        return None
    given = Placed(evaluator, replace(parameter, fixes=[], starts=[]), rows)
    if given.free_rows.size or parameter.link not in ("logit", "log", "identity"):
        message = f"to draw its random effects, `{parameter.name}` needs a given value in every cell, and a logit, log"
        raise InputError(f"{message} or identity link", parameter.givens[0].span)
    return given


def _pairs(matrix: Matrix, coefficients: Nodes) -> list[tuple[Nodes, Nodes]]:
    """Each entry as its coefficient and its value."""
    padded = np.append(coefficients, [ZERO, ZERO])
    padded[NO_COLUMN], padded[NEW_LEVEL] = ZERO, UNKNOWN
    return [(padded[index], nodes) for index, nodes in matrix.entries]
