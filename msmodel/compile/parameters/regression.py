"""Parameters on the tape: a regression on a link scale, or values with a distribution of their own."""

from pathlib import Path

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.design.formulas import Classes, FormulaBasis, is_factor
from msmodel.compile.design.gemaco import PhraseBasis
from msmodel.compile.design.matrix import NEW_LEVEL, Basis, Design, Matrix, choose_columns
from msmodel.compile.parameters.arguments import RANGE_WORDS, constant_support, density_on
from msmodel.compile.parameters.coordinates import Ledger
from msmodel.compile.tape import ONE, UNKNOWN, ZERO, Nodes, call, distinct, inverse_link
from msmodel.errors import InputError, Note
from msmodel.language import syntax as s
from msmodel.language.gemaco import parse_phrase
from msmodel.language.unparse import prior_text
from msmodel.model.distributions import RANGES, distribution
from msmodel.model.parameters import Parameter, sd_name
from msmodel.model.ranges import LINK_RANGES
from msmodel.model.steps import Step

FREE = -1


class Placed:
    """What all parameters share: the rows on which they exist, and the rows where they are fixed."""

    link = ""
    guarded = False  # its link can take it out of its range, so a barrier keeps it in
    individual = False

    def __init__(self, evaluator: Evaluator, parameter: Parameter, rows: Frame) -> None:
        self.parameter, self.rows, self.name = parameter, rows, parameter.name
        self.bounds = RANGES[parameter.range]
        self.free_rows = rows.take(self.fixed(evaluator, rows) == FREE)
        for fix in parameter.fixes:
            if rows.size and not self.selects(evaluator, fix, rows).any():
                evaluator.variables.notes.append(Note(f"this fixes no cell of `{self.name}` that exists", fix.span))

    def selects(self, evaluator: Evaluator, statement: s.Value, frame: Frame) -> np.ndarray:
        picked = np.ones(frame.size, bool)
        for selector in statement.where:
            picked &= evaluator.classes(selector, frame) >= 0
        if statement.phrase is not None:
            phrase = parse_phrase(statement.phrase, evaluator.model.shortcuts)
            basis = PhraseBasis(evaluator, phrase, self.step(evaluator, statement), self.parameter.phrase)
            picked &= basis.matrix(evaluator, frame).covered(frame.size)
        return picked

    def step(self, evaluator: Evaluator, about: s.Node) -> Step:
        scope = evaluator.scope
        for step in evaluator.model.steps:
            if any(scope.bare_parameter(cell) == self.name for row in step.cells for cell in row):
                return step
        raise InputError(f"a GEMACO phrase picks cells of a grid, and `{self.name}` is not one", about.span)

    def fixed(self, evaluator: Evaluator, frame: Frame) -> Nodes:
        """The fixed value on each row, or FREE. `fix` goes before `given`, and `at` before everywhere."""
        nodes, ranks = np.full(frame.size, FREE, np.int32), np.full(frame.size, -1)
        for fix in evaluator.scope.fixes(self.parameter):
            assert fix.value is not None
            rank = 2 * (fix.role == "fix") + bool(fix.where or fix.phrase)
            picked = self.selects(evaluator, fix, frame) & (ranks <= rank)
            values = evaluator.nodes(fix.value, frame.take(picked))
            self.check_value(
                evaluator.tape.numbers(values[values != UNKNOWN]),
                evaluator.tape.is_constant(values[values != UNKNOWN]),
                fix,
            )
            if ((ranks[picked] == rank) & (nodes[picked] != values)).any():
                raise InputError(
                    f"another `{fix.role} {self.name}` gives some of these cells a different value", fix.span
                )
            nodes[picked], ranks[picked] = values, rank
        return nodes

    def check_value(self, values: np.ndarray, known: np.ndarray, statement: s.Value) -> None:
        wanted = self.parameter.required[0] if self.parameter.required else "real"
        wanted = "probability" if self.parameter.range == "probability" and not self.parameter.prior else wanted
        low, high = RANGES[wanted]
        if (wrong := known & ~((values >= low) & (values <= high) & np.isfinite(values))).any():
            message = f"`{self.name}` must be {RANGE_WORDS.get(wanted, 'finite')}, but this is {values[wrong][0]:g}"
            raise InputError(message, (statement.value or statement).span)

    def own_values(self, evaluator: Evaluator, frame: Frame) -> Nodes:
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
        if self.parameter.required is not None:
            wanted, where = self.parameter.required
            if low < RANGES[wanted][0] or high > RANGES[wanted][1]:
                limits = "0, 1" if wanted == "probability" else "0, "
                raise InputError(
                    f"`{self.name}` must be {RANGE_WORDS[wanted]} where {Path(where.file).name}:{where.line}"
                    " uses it, but this distribution"
                    f" reaches from {low:g} to {high:g}; choose another, or add `truncated({limits})`",
                    prior.span,
                )


class Regression(Placed):
    def __init__(self, evaluator: Evaluator, ledger: Ledger, parameter: Parameter, rows: Frame) -> None:
        super().__init__(evaluator, parameter, rows)
        self.link = parameter.link
        self.coefficients = np.zeros(0, np.int32)
        self.effects: list[tuple[Nodes, list[str]]] = []
        self.design = Design([], np.zeros(0, int), np.zeros((0, 0)))
        rows = self.free_rows.distinct(evaluator.scope.own_needs(parameter))[0]
        if not rows.size:
            return
        span = (parameter.formula or parameter).span
        self.basis: Basis
        if parameter.phrase is None:
            self.basis = FormulaBasis(evaluator, parameter.terms, rows)
        else:
            self.basis = PhraseBasis(evaluator, parameter.phrase, self.step(evaluator, parameter.phrase))
            evaluator.variables.notes += self.basis.cautions(evaluator, self.free_rows)
        self.design = choose_columns(evaluator.tape, self.basis.matrix(evaluator, rows), rows.size, span)
        random_terms = self.basis.random_terms(evaluator, rows)
        narrow = RANGES[LINK_RANGES[self.link]] != self.bounds
        plain = (self.design.kinds == "mean").all() and not random_terms and not parameter.coefficient_priors
        if narrow and plain and parameter.phrase is None:
            # With cell means alone the link changes no estimate, and this one cannot leave the range.
            self.link, narrow = "logit" if parameter.range == "probability" else "log", False
        self._add_coefficients(evaluator, ledger)
        for term in random_terms:
            used = np.unique(np.concatenate([[], *(index[index >= 0] for index, _ in term.matrix.entries)])).astype(int)
            labels = [term.matrix.columns[column].label for column in used]
            effects = np.full(len(term.matrix.columns), UNKNOWN, np.int32)
            sd = s.Name(sd_name(self.name, term.grouping), span=span)
            if term.individual:
                effects[:] = evaluator.nodes(sd, Frame())
            else:
                normal = distribution(
                    s.Prior(self.name, s.Name("normal", span=span), (s.Number(0, span=span), sd), span=span)
                )
                effects[used] = ledger.draw(self.name, labels, density_on(evaluator, normal, Frame(size=len(used))))
            self.effects.append((effects, labels))
        self.guarded = narrow
        if not narrow and self.link in ("identity", "log"):
            ledger.levels.append((self.means, self.link == "log"))
        if narrow:
            ledger.safe |= dict.fromkeys(self.means.tolist(), 0.5 if self.link == "identity" else np.log(0.5))
            values = np.unique(self.free_values(evaluator, rows))
            sides = [values, evaluator.tape.subtract(ONE, values)] if self.bounds[1] == 1 else [values]
            ledger.barriers += [evaluator.tape.log(side) for side in sides]

    def _add_coefficients(self, evaluator: Evaluator, ledger: Ledger) -> None:
        tape, design = evaluator.tape, self.design
        labels = self.labels = [design.columns[column].label for column in design.kept]
        span = self.parameter.span
        self.prior_of = self._coefficient_priors()
        # A prior that bounds coefficients, or has unknown arguments, needs coordinates of its own.
        drawn = {}
        for prior in self.parameter.coefficient_priors:
            own = [place for place, other in enumerate(self.prior_of) if other is prior]
            density = density_on(evaluator, prior, Frame(size=len(own)))
            bounded = any(end is not None for end in density.support())
            if own and (bounded or density.hierarchical):
                drawn[prior.statement] = (own, density)
        self.drawn = np.zeros(len(labels), bool)
        self.coefficients = np.zeros(len(labels), np.int32)
        for own, density in drawn.values():
            self.drawn[own] = True
            self.coefficients[own] = ledger.draw(self.name, [labels[place] for place in own], density)
        plain = np.flatnonzero(~self.drawn)
        inputs = ledger.new(self.name, [labels[place] for place in plain], span, unscaled=self.link == "identity")
        self.means = tape.inputs - len(plain) + np.flatnonzero(design.kinds[plain] == "mean")
        if design.rotation is not None:
            rotation = design.rotation[np.ix_(plain, plain)]
            inputs = tape.dot(tape.constant(np.where(abs(rotation) < 1e-13, 0, rotation)), inputs)
        self.coefficients[plain] = inputs

    def _coefficient_priors(self) -> list:
        """For each coefficient, the `coef` statement that covers it: its term's own, or the general one."""
        parameter, design = self.parameter, self.design
        terms = [term for term in parameter.terms if not term.random] if parameter.phrase is None else []
        shift = len(self.basis.terms) - len(terms) if isinstance(self.basis, FormulaBasis) else 0
        by_term = {}
        for prior in parameter.coefficient_priors:
            term = prior.statement.term
            known = [set(other.atoms) for other in terms]
            if term is not None and set(term.atoms) in known:
                by_term[known.index(set(term.atoms)) + shift] = prior
            elif term is None:
                by_term[-1] = prior
        general = by_term.get(-1)
        return [
            by_term.get(column.term, None if parameter.prior and column.kind == "mean" else general)
            for column in (design.columns[number] for number in design.kept)
        ]

    def etas(self, evaluator: Evaluator, frame: Frame) -> Nodes:
        """On the link scale, for rows that are not fixed."""
        if not self.free_rows.size:
            return np.full(frame.size, UNKNOWN)
        tape, design = evaluator.tape, self.design
        matrix = self.basis.matrix(evaluator, frame)
        coefficients = np.full(len(matrix.columns), UNKNOWN, np.int32)
        coefficients[np.flatnonzero(design.null.any(axis=1))] = ZERO
        coefficients[design.kept] = self.coefficients
        pairs = [(ZERO, np.zeros(frame.size, np.int32)), *_pairs(matrix, coefficients)]
        for term, (effects, _) in zip(self.basis.random_terms(evaluator, frame), self.effects, strict=True):
            z = tape.constant(frame[f"@z:{self.name}"]) if f"@z:{self.name}" in frame else ZERO
            pairs += [
                (effect, tape.multiply(x, z) if term.individual else x) for effect, x in _pairs(term.matrix, effects)
            ]
        etas = tape.pairs(pairs)
        if design.null.size:
            residual = sum(
                np.where(i >= 0, tape.numbers(x), 0)[:, None] * design.null[np.maximum(i, 0)] for i, x in matrix.entries
            )
            etas[(abs(residual) > 1e-5).any(axis=1)] = UNKNOWN
        return etas

    def free_values(self, evaluator: Evaluator, frame: Frame) -> Nodes:
        return inverse_link(evaluator.tape, self.link, self.etas(evaluator, frame))

    def link_scale_coefficients(self, evaluator: Evaluator) -> Nodes:
        """On the link that the spec asked for."""
        if self.link == self.parameter.link:
            return self.coefficients
        values = inverse_link(evaluator.tape, self.link, self.coefficients)
        return evaluator.tape.log(values) if self.parameter.link == "log" else values


def _pairs(matrix: Matrix, coefficients: Nodes) -> list[tuple[Nodes, Nodes]]:
    """Each entry as its coefficient and its value; the marks index the two nodes added at the end."""
    assert NEW_LEVEL == -2
    padded = np.append(coefficients, [UNKNOWN, ZERO])
    return [(padded[index], nodes) for index, nodes in matrix.entries]


class Distributed(Placed):
    """One value for each combination of its indices, drawn from its distribution."""

    def __init__(self, evaluator: Evaluator, ledger: Ledger, parameter: Parameter, rows: Frame) -> None:
        assert parameter.prior is not None
        prior = self.prior = parameter.prior
        indices = parameter.terms[0].atoms
        if prior.family.name == "dirichlet":
            last = parameter.indices[-1]
            rows = rows.distinct(rows.columns.keys() - {last.name})[0]
            rows, _ = rows.join(Frame({last.name: evaluator.scope.values_of(last.name, last.span)}))
        super().__init__(evaluator, parameter, rows)
        rows = self.free_rows
        self.individual = evaluator.scope.is_individual(indices)
        if not rows.size:
            return
        if self.individual:
            if prior.family.name not in ("normal", "lognormal") or any(prior.statement.bounds) or len(indices) > 1:
                raise InputError(
                    "an effect per individual is `normal` or `lognormal`, with that one index", prior.statement.span
                )
            self.bounds = constant_support(density_on(evaluator, prior, rows))
            self.check_prior_range(*self.bounds, prior.statement)
            ledger.descriptions.append((self.name, prior_text(prior.statement) + ", integrated out"))
            return
        self.classes = Classes(evaluator, indices, rows)
        # Cells that a selector leaves out share one more value.
        index = self.classes.index(evaluator, rows) % (len(self.classes.levels) + 1)
        firsts = np.unique(index, return_index=True)[1]
        labels = [":".join(label) for label in [*self.classes.labels, ["others"]][: len(firsts)]]
        whole = density_on(evaluator, prior, rows)
        for nodes in (nodes for nodes in (*whole.arguments, *whole.bounds) if nodes is not None):
            if len(distinct(np.column_stack([index, nodes]))[0]) > len(firsts):
                extra = sorted(evaluator.scope.all_needs(prior.expressions) - evaluator.scope.all_needs(indices))
                message = f"this distribution varies with `{extra[0]}`, so `{self.name}` needs that index too"
                raise InputError(message, prior.statement.span)
        density = self.density = density_on(evaluator, prior, rows.take(firsts))
        self.bounds = constant_support(density)
        self.check_prior_range(*self.bounds, prior.statement)
        self.bounds = (
            np.nan_to_num(self.bounds[0], nan=-np.inf, neginf=-np.inf),
            np.nan_to_num(self.bounds[1], nan=np.inf, posinf=np.inf),
        )
        self.coordinates = np.arange(ledger.tape.inputs, ledger.tape.inputs + len(firsts))
        self.drawn = (
            self._shares(evaluator, ledger, labels)
            if prior.family.name == "dirichlet"
            else ledger.draw(self.name, labels, density)
        )
        ledger.descriptions.append((self.name, prior_text(prior.statement)))

    def _shares(self, evaluator: Evaluator, ledger: Ledger, labels: list[str]) -> Nodes:
        last, density = self.parameter.indices[-1], self.density
        count = len(evaluator.scope.values_of(last.name, last.span))
        if len(density.arguments) not in (1, count) or self.free_rows.size < self.rows.size:
            message = (
                f"this Dirichlet needs one argument, or one for each of the {count} levels of `{last.name}`, none fixed"
            )
            raise InputError(message, self.prior.statement.span)
        own = np.arange(len(labels))
        density.arguments = [np.array(density.arguments)[own % len(density.arguments), own]]
        return ledger.simplex(self.name, labels, density, (len(labels) // count, count))

    def free_values(self, evaluator: Evaluator, frame: Frame) -> Nodes:
        tape = evaluator.tape
        if self.individual:
            mean, sd = (evaluator.nodes(argument, frame) for argument in self.prior.arguments)
            z = tape.constant(frame[f"@z:{self.name}"]) if f"@z:{self.name}" in frame else ZERO
            effect = tape.pairs([(mean, ONE), (sd, z)])
            return call(tape, "exp", effect) if self.prior.family.name == "lognormal" else effect
        rest = self.drawn[-1] if len(self.drawn) > len(self.classes.levels) else UNKNOWN
        return np.append(self.drawn[: len(self.classes.levels)], [UNKNOWN, rest])[self.classes.index(evaluator, frame)]


def place_parameter(evaluator: Evaluator, ledger: Ledger, parameter: Parameter, rows: Frame) -> Placed:
    prior, terms = parameter.prior, parameter.terms
    one_factor = len(terms) == 1 and not terms[0].random and all(is_factor(evaluator, atom) for atom in terms[0].atoms)
    in_row = prior is not None and prior.family.name == "dirichlet" and not parameter.indices
    if prior is not None and not in_row and parameter.phrase is None and (one_factor or parameter.indices):
        return Distributed(evaluator, ledger, parameter, rows)
    return Regression(evaluator, ledger, parameter, rows)
