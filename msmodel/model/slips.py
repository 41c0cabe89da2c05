"""Warnings for a spec that is valid, but probably not what was meant."""

import re
from collections import Counter
from collections.abc import Collection, Iterator

from msmodel.data.tables import Table
from msmodel.errors import Kind, Note
from msmodel.language import syntax as s
from msmodel.language.spec import in_library
from msmodel.language.unparse import term_text
from msmodel.model.graph import Model
from msmodel.model.parameters import Parameter, deviations_in
from msmodel.model.steps import Step
from msmodel.text import one_key_apart

_GREEK = re.compile("alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|rho|sigma|tau|phi|chi|psi|omega|pi|xi")


def add_slip_notes(models: Collection[Model], tables: Collection[Table]) -> None:
    # A prior above the candidates may be meant for only some of them.
    matched = {id(statement) for model in models for statement, matches in _term_priors(model) if matches}
    for model in models:
        notes = list(_captured_names(model, tables))
        notes += [note for step in model.steps for note in _near_misses(step, model)]
        notes += [note for step in model.steps for note in _called_rates(step)]
        notes += [_idle_prior(prior, model) for prior, _ in _term_priors(model) if id(prior) not in matched]
        noted = {note.span for note in model.notes}
        model.notes += [note for note in notes if note.span not in noted]


def _captured_names(model: Model, tables: Collection[Table]) -> Iterator[Note]:
    """Columns that stand where a parameter would. A look-up is there to give such values, so it is not asked."""
    expressions = [*model.likelihood_expressions(), *(expr for name in model.order for expr in model.meaning(name))]
    uses: dict[str, s.Name] = {}
    for use in (use for expr in expressions for use in s.mentions(expr) if isinstance(use, s.Name)):
        uses.setdefault(use.name, use)
    # A structure's `N[site] ~ ...` is an unknown, even if the file has a column `N`.
    statements = (item.statement for item in model.observations)
    observed = {own.name for own in statements if not (own.indices and in_library(own.span))}
    bare = model.bare_names()
    for table in (table for table in tables if not table.keys):
        for name in sorted((uses.keys() & table.columns.keys()) - observed):
            written, span = table.respelled.get(name, name), uses[name].span
            message = (
                f"`{name}` is read from the column `{written}`, and is not estimated;"
                f" to estimate it, give the file the option `rename {written} = {written}_data`"
            )
            if in_library(span):
                if name not in ("time", "site"):
                    yield Note(Kind.SPEC, f"the structure's {message}", table.declared)
            elif written != name and len(name) == 1:  # among single letters, case tells N from n
                yield Note(Kind.SPEC, f"{message}; if the column is meant, write `{written}`", span)
            elif name in bare:
                yield Note(Kind.SPEC, f"{message}; if the column is meant, write the cell as `({name})`", span)


def _near_misses(step: Step, model: Model) -> Iterator[Note]:
    """A parameter that stands in one cell and nowhere else, and is spelled almost as another one is."""
    uses = [use for row in step.cells for cell in row if cell.expr is not None for use in s.mentions(cell.expr)]
    counts = Counter(use.name for use in uses if use.name in model.parameters)
    accused: set[str] = set()
    for use in reversed(uses):
        if counts[use.name] != 1 or model.parameters[use.name].declared:
            continue
        meant = next((other for other in counts if other not in accused and _is_slip(use.name, other)), None)
        if meant is not None:
            accused.add(use.name)
            message = f"`{use.name}` is a parameter of its own, in this cell alone; did you mean `{meant}`?"
            yield Note(Kind.SPEC, f"{message} If not, say so with `{use.name}: 1`", use.span)


def _called_rates(step: Step) -> Iterator[Note]:
    """`transition rates { ... }`, with `*` all along the diagonal."""
    if step.title != "transition rates" or step.rates or set(step.rows) != set(step.columns):
        return
    if all(cells[column].kind == "rest" for cells, column in zip(step.cells, step.diagonal, strict=True)):
        message = "this step is only called `rates`, so its cells are probabilities; for rates per unit of time,"
        yield Note(Kind.SPEC, f"{message} write a name first, as in `transition life rates`", step.span)


def _is_slip(name: str, other: str) -> bool:
    """Parameters often differ on purpose by a tag at one end (`p1`, `phiA`, `psi_ab`, `fsurv`), which is no slip."""
    if name == other or _GREEK.fullmatch(name) or len(name) > 40:
        return False
    if name.casefold() == other.casefold():
        return True
    if (slip := one_key_apart(name, other)) is None:
        return False
    start, typed, meant = slip
    if len(other) < 3 or not re.fullmatch("[a-z]+", typed + meant):
        return False
    if not meant and typed == name[start - 1 : start]:  # a doubled letter
        return True
    if _GREEK.fullmatch(other):
        return not (name.startswith(other) or name.endswith(other))
    tag = 1 if not typed and len(other) > 5 else 2  # the letters at the end that may differ on purpose
    return 0 < start < len(other) - tag and "_" not in other[start - 1 : start + 2]


def _term_priors(model: Model) -> Iterator[tuple[s.Prior, bool]]:
    """Each `coef(...)` and `sd(...)` statement about a parameter, and whether this model has what it names."""
    for prior in model.candidate.each(s.Prior):
        if prior.of and (parameter := model.parameters.get(prior.name)):
            yield prior, _matches(prior, parameter, model)


def _matches(prior: s.Prior, parameter: Parameter, model: Model) -> bool:
    term = prior.term
    if prior.of == "sd":
        return bool(deviations_in(prior, model.parameters))
    if term is None:
        return True
    terms = [set(own.atoms) for own in parameter.terms if not own.random]
    return parameter.phrase is None and not term.random and (not term.atoms or set(term.atoms) in terms)


def _idle_prior(prior: s.Prior, model: Model) -> Note:
    formula = model.parameters[prior.name].formula
    wanted = "random effect" if prior.of == "sd" else "term"
    named = f" `{term_text(prior.term)}`" if prior.term else ""
    has = f"its formula is `{formula.text}`" if formula else "it has no formula"
    return Note(Kind.SPEC, f"this prior is not used, since `{prior.name}` has no {wanted}{named}; {has}", prior.span)
