"""Everything a spec says about each free parameter, gathered and checked."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from msmodel.errors import InputError, Problems, Span, listing
from msmodel.language import syntax as s
from msmodel.language.gemaco import Part, random_parts
from msmodel.language.spec import in_library
from msmodel.language.unparse import term_text
from msmodel.model.candidates import Candidate
from msmodel.model.distributions import Distribution, distribution
from msmodel.model.ranges import LINK_RANGES, USUAL_LINKS, Ranges


@dataclass
class Parameter:
    """`range` is where its values lie; `required` is a range that its place in the model insists on."""

    name: str
    span: Span
    range: str = "real"
    required: tuple[str, Span] | None = None
    link: str = "identity"
    formula: s.Formula | None = None
    phrase: Part | None = None
    prior: Distribution | None = None
    coefficient_priors: list[Distribution] = field(default_factory=list)
    fixes: list[s.Value] = field(default_factory=list)
    givens: list[s.Value] = field(default_factory=list)
    starts: list[s.Value] = field(default_factory=list)
    declared: bool = False
    is_rate: bool = False  # it is per unit of time, in a `rates` step
    scale_of: str = ""  # the parameter whose random effect has this deviation
    aliases: tuple[str, ...] = ()  # of a deviation: the other names that mean it, where no parameter has them
    shared_over: s.Name | None = None  # the index of a multinomial link
    correlates: s.Correlate | None = None

    @property
    def indices(self) -> tuple[s.Name, ...]:
        return self.prior.statement.indices if self.prior else ()

    @property
    def terms(self) -> tuple[s.Term, ...]:
        if self.formula is not None:
            return self.formula.terms
        return (s.Term(self.indices),)

    def data_expressions(self) -> Iterator[s.Expr]:
        """The expressions about it that may hold data only."""
        for term in self.formula.terms if self.formula else ():
            yield from term.expressions
        for statement in self.fixes + self.givens + self.starts:
            yield from (statement.value,) if statement.value else ()
            yield from statement.where


def sd_name(parameter: str, grouping: str) -> str:
    return f"sd({parameter}, {grouping})"


def deviation_key(term: s.Term, terms: Sequence[s.Term]) -> str:
    """What a random term is called in its `sd(...)`: `site`, or `year:site` if another term has that grouping too."""
    is_shared = sum(other.random == term.random for other in terms) > 1
    return term_text(s.Term((term.atoms if is_shared else ()) + term.random))


def describe_parameters(
    candidate: Candidate, names: dict[str, Span], ranges: Ranges, phrases: dict[str, Part], bare: set[str]
) -> dict[str, Parameter]:
    problems = Problems()
    parameters = {}
    for name, span in names.items():
        wanted = ranges.suggested.get(name, "real")
        parameters[name] = Parameter(name, span, wanted, ranges.required.get(name), USUAL_LINKS[wanted])
        parameters[name].phrase, parameters[name].is_rate = phrases.get(name), name in ranges.rates
    for formula in candidate.each(s.Formula):
        if parameter := parameters.get(formula.name):
            parameter.formula = formula
            parameters |= _deviations(parameter, formula)
    for correlate in candidate.each(s.Correlate):
        with problems.gather():
            parameters |= _correlations(correlate, parameters)
    for statement in candidate.statements:
        about_parameter = isinstance(statement, s.Formula | s.Prior | s.Link | s.Value)
        for parameter in named_by(statement.name, parameters) if about_parameter else ():
            parameter.declared = True
            with problems.gather():
                _apply(statement, parameter, parameters)
    for parameter in parameters.values():
        parameter.declared |= bool(parameter.scale_of or parameter.phrase or parameter.correlates)
        if parameter.prior and parameter.prior.family.name == "dirichlet":
            _index_shares(parameter, parameter.prior, parameter.name in bare)
        if parameter.shared_over and parameter.prior:
            message = f"`{parameter.name}` has a multinomial link, so its prior goes on `coef({parameter.name})`"
            problems.add(message, parameter.prior.statement.span)
        if parameter.formula and parameter.indices:
            problems.add(f"`{parameter.name}` has both a formula and indices; keep one", parameter.formula.span)
        if parameter.coefficient_priors and parameter.prior and not parameter.formula:
            message = f"`{parameter.name}` has its own distribution and no formula, so it has no coefficients"
            problems.add(message, parameter.coefficient_priors[0].statement.span)
    problems.check()
    return parameters


def named_by(name: str, parameters: Mapping[str, Parameter]) -> list[Parameter]:
    """The parameter of that name. Failing one, `sd(phi)` means the deviations of phi, if they have one grouping."""
    if name in parameters:
        return [parameters[name]]
    return [parameter for parameter in parameters.values() if name in parameter.aliases]


def deviations_in(prior: s.Prior, parameters: Mapping[str, Parameter]) -> list[Parameter]:
    """Those that `sd(phi) ~ ...` or `sd(phi, time) ~ ...` is about."""
    if prior.term is None:
        return [parameter for parameter in parameters.values() if parameter.scale_of == prior.name]
    return named_by(sd_name(prior.name, term_text(s.Term(prior.term.atoms + prior.term.random))), parameters)


def _deviations(parameter: Parameter, formula: s.Formula) -> dict[str, Parameter]:
    span = formula.span
    # For each random term: its key, its grouping, the whole of it, and the factors by which its deviation varies.
    terms = [
        (deviation_key(t, formula.terms), term_text(s.Term(t.random)), term_text(s.Term(t.atoms + t.random)), t.by)
        for t in formula.terms
        if t.random
    ]
    if parameter.phrase is not None:
        terms += [(part.key, part.grouping, part.key, ()) for part in random_parts(parameter.phrase)]
    short = [f"sd({formula.name})"] if len({grouping for _, grouping, _, _ in terms}) == 1 else []
    deviations: dict[str, Parameter] = {}
    for key, grouping, whole, by in terms:
        name = sd_name(formula.name, key)
        if name in deviations and deviations[name].terms[0].atoms != by:
            raise InputError(f"this formula has `random({grouping})` both with and without the same `by`", span)
        half_normal = distribution(s.Prior(name, s.Name("halfnormal", span=span), (_one(formula),), span=span))
        deviation = Parameter(name, span, "positive", ("positive", span), "log", prior=half_normal)
        deviation.scale_of = formula.name
        deviation.aliases = (*short, sd_name(formula.name, grouping), sd_name(formula.name, whole))
        deviation.formula = s.Formula(name, (s.Term(by),), text=term_text(s.Term(by)), span=span) if by else None
        deviations[name] = deviation
    return deviations


def _correlations(correlate: s.Correlate, parameters: Mapping[str, Parameter]) -> dict[str, Parameter]:
    """Nothing if this model lacks the effects, so that one `correlate` can serve a whole set of candidates."""
    over = correlate.over
    for member in correlate.members:
        if any(other.correlates and member in other.correlates.members for other in parameters.values()):
            raise InputError(f"`{member.name}` is already in another `correlate`; name them all in one", member.span)
        if not named_by(sd_name(member.name, over.name), parameters):
            return {}
        if all(term.random != (over,) for term in parameters[member.name].terms) or over.name == "individual":
            raise InputError(f"`correlate` needs a `random({over.name})` on `{member.name}`, of a factor", member.span)
    return {correlate.name: Parameter(correlate.name, correlate.span, correlates=correlate)}


def _index_shares(parameter: Parameter, prior: Distribution, in_grid: bool) -> None:
    """A Dirichlet lies along a grid's row, or along the last index, which it makes if there is none."""
    span = prior.statement.span
    indices = prior.statement.indices
    if in_grid:
        atoms = indices or (s.Name("from", span=span), s.Name("to", span=span))
        parameter.formula = parameter.formula or s.Formula(parameter.name, (s.Term(atoms),), span=span)
        indices = ()
    elif parameter.formula:
        raise InputError(f"give `{parameter.name}` an index instead of a formula, as in `{parameter.name}[sex]`", span)
    else:
        indices = indices or (s.Name(f"{parameter.name}_category", span=span),)
    parameter.prior = replace(prior, statement=replace(prior.statement, indices=indices))


def _one(at: s.Node) -> s.Number:
    return s.Number(1.0, span=at.span)


def _apply(statement: s.Statement, parameter: Parameter, parameters: dict[str, Parameter]) -> None:
    if isinstance(statement, s.Link):
        link = statement.link
        if link.name not in LINK_RANGES:
            raise InputError(f"`{link.name}` is not a link; expected one of {listing(LINK_RANGES)}", link.span)
        if (link.name == "multinomial") != (statement.over is not None):
            raise InputError(
                f"`over` goes with `multinomial`, as in `link {parameter.name} = multinomial over time`", link.span
            )
        parameter.link, parameter.shared_over = link.name, statement.over
        if LINK_RANGES[link.name] == "probability" or not parameter.required:
            parameter.range = LINK_RANGES[link.name]
    elif isinstance(statement, s.Value) and statement.value is not None:
        {"fix": parameter.fixes, "given": parameter.givens, "start": parameter.starts}[statement.role].append(statement)
    elif isinstance(statement, s.Prior):
        prior = distribution(statement)
        if prior.family.discrete and in_library(statement.span):
            raise InputError(
                f"this structure needs a column `{statement.name}`. After the table's name, write"
                f" `{{ rename yours = {statement.name} }}`, or for counts side by side"
                f" `{{ series {statement.name} = y1..y3 }}`",
                statement.span,
            )
        if prior.family.discrete:
            message = f"`{statement.name}` is not a data column, and a parameter cannot be discrete"
            advice = f"; with an index, as in `{statement.name}[site] ~ ...`, it is summed out"
            raise InputError(message + ("" if statement.of or statement.is_edge else advice), statement.span)
        if statement.where:
            raise InputError(
                f"`at` chooses rows of a table, and `{statement.name}` is not a column", statement.where[0].span
            )
        if statement.of == "coef":
            parameter.coefficient_priors.append(prior)
        elif statement.of == "sd":
            for scale in deviations_in(statement, parameters):
                scale.prior = prior
        else:
            parameter.prior = prior
