"""Everything a spec says about each free parameter, gathered and checked."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from msmodel.errors import InputError, Problems, Span, listing
from msmodel.language import syntax as s
from msmodel.language.gemaco import Operation, Part, keywords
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
    scale_of: str = ""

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
            yield from term.atoms + term.random
        for statement in self.fixes + self.givens + self.starts:
            yield from (statement.value,) if statement.value else ()
            yield from statement.where


def sd_name(parameter: str, grouping: str) -> str:
    return f"sd({parameter}, {grouping})"


def phrase_groupings(part: Part) -> list[Part]:
    """The random effects of a GEMACO phrase, in the order written."""
    if not isinstance(part, Operation):
        return [part] if part.word == "ind" else []
    if part.operator == "random":
        return [part]
    return [found for operand in part.operands for found in phrase_groupings(operand)]


def grouping_text(part: Part) -> str:
    return ".".join(keyword.word for keyword in keywords(part))


def describe_parameters(
    candidate: Candidate, names: dict[str, Span], ranges: Ranges, phrases: dict[str, Part], bare: set[str]
) -> dict[str, Parameter]:
    problems = Problems()
    parameters = {}
    for name, span in names.items():
        wanted = ranges.suggested.get(name, "real")
        parameters[name] = Parameter(name, span, wanted, ranges.required.get(name), USUAL_LINKS[wanted])
        parameters[name].phrase = phrases.get(name)
    for formula in candidate.each(s.Formula):
        if parameter := parameters.get(formula.name):
            parameter.formula = formula
            groupings = [term_text(s.Term(term.random)) for term in formula.terms if term.random]
            groupings += map(grouping_text, phrase_groupings(parameter.phrase)) if parameter.phrase else []
            for name in (sd_name(formula.name, grouping) for grouping in groupings):
                half_normal = s.Prior(
                    name, s.Name("halfnormal", span=formula.span), (_one(formula),), span=formula.span
                )
                parameters[name] = Parameter(name, formula.span, "positive", ("positive", formula.span), "log")
                parameters[name].prior, parameters[name].scale_of = distribution(half_normal), formula.name
    for statement in candidate.statements:
        about_parameter = isinstance(statement, s.Formula | s.Prior | s.Link | s.Value)
        if about_parameter and (parameter := parameters.get(statement.name)):
            parameter.declared = True
            with problems.gather():
                _apply(statement, parameter, parameters)
    for parameter in parameters.values():
        parameter.declared |= bool(parameter.scale_of or parameter.phrase)
        if parameter.prior and parameter.prior.family.name == "dirichlet":
            _index_shares(parameter, parameter.prior, parameter.name in bare)
        if parameter.formula and parameter.indices:
            problems.add(f"`{parameter.name}` has both a formula and indices; keep one", parameter.formula.span)
        if parameter.coefficient_priors and parameter.prior and not parameter.formula:
            message = f"`{parameter.name}` has its own distribution and no formula, so it has no coefficients"
            problems.add(message, parameter.coefficient_priors[0].statement.span)
    problems.check()
    return parameters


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
        parameter.link = link.name
        if LINK_RANGES[link.name] == "probability" or not parameter.required:
            parameter.range = LINK_RANGES[link.name]
    elif isinstance(statement, s.Value) and statement.value is not None:
        {"fix": parameter.fixes, "given": parameter.givens, "start": parameter.starts}[statement.role].append(statement)
    elif isinstance(statement, s.Prior):
        prior = distribution(statement)
        if prior.family.discrete:
            message = f"`{statement.name}` is not a data column, and a parameter cannot be discrete"
            raise InputError(message, statement.span)
        if statement.where:
            raise InputError(
                f"`at` chooses rows of a table, and `{statement.name}` is not a column", statement.where[0].span
            )
        if statement.part == "coef":
            parameter.coefficient_priors.append(prior)
        elif statement.part == "sd":
            wanted = statement.term and sd_name(
                parameter.name, term_text(s.Term(statement.term.random or statement.term.atoms))
            )
            scales = [p for p in parameters.values() if p.scale_of == parameter.name and wanted in (None, p.name)]
            for scale in scales:
                scale.prior = prior
        else:
            parameter.prior = prior
