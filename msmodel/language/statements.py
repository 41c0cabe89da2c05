"""Parse-tree nodes of statements to syntax."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from lark import Token

from msmodel import limits
from msmodel.errors import InputError, Note, Problems, Span, listing, nearest
from msmodel.language import syntax as s
from msmodel.language.expressions import ExpressionBuilder, unquote
from msmodel.language.habits import statement_advice
from msmodel.language.parser import parse_tree
from msmodel.language.products import listed_levels, multiplied
from msmodel.language.questions import refuse_questions
from msmodel.language.source import Source
from msmodel.language.unparse import term_text

CONDITIONS = ("first_capture", "first_occasion", "ever_seen")


def parse(text: str, name: str, folder: Path) -> list[s.Statement]:
    source = Source(name, text)
    refuse_questions(source)
    try:
        return _statements(source, folder)
    except InputError as error:
        raise InputError([_with_advice(problem, source) for problem in error.problems]) from None


def _with_advice(problem: Note, source: Source) -> Note:
    if problem.span is None:
        return problem
    advice = statement_advice(source.statement_at(problem.span), source.clean, _parses)
    return replace(problem, message=advice or problem.message)


def _parses(text: str) -> bool:
    """As a statement, a line of `models` or a row of a grid."""
    for whole in (text, f"models {{ {text}\n}}", f"event {{ {text}\n}}" if "(" in text else text):
        with contextlib.suppress(InputError):
            _statements(Source("", whole), Path())
            return True
    return False


def _statements(source: Source, folder: Path) -> list[s.Statement]:
    builder = _StatementBuilder(source, folder)
    problems = Problems()
    statements = []
    for tree in parse_tree("spec", source.clean, source.span).children:
        with problems.gather():
            statements.append(builder.build(tree))
    problems.check()
    return statements


class _StatementBuilder(ExpressionBuilder):
    def __init__(self, source: Source, folder: Path) -> None:
        super().__init__(source)
        self.folder = folder

    def _file(self, kind: str, token: Token, options: list[s.Option] | None = None) -> s.DataFile:
        written = unquote(token).replace("\\", "/")
        name = kind if kind == "histories" else written
        return s.DataFile(name, kind, self.folder / written, tuple(options or ()), span=self.token_span(token))

    def _phrase(self, token: Token) -> s.Phrase:
        span = self.token_span(token)
        return s.Phrase(unquote(token), span=replace(span, column=span.column + 1, width=span.width - 2))

    def on_include(self, _: Span, path: Token) -> s.DataFile:
        return self._file("include", path)

    def on_use(self, _: Span, name: Token) -> s.Use:
        return s.Use(str(name), span=self.token_span(name))

    def on_part(self, _: Span, name: s.Name, *body: s.Statement) -> s.PartBlock:
        return s.PartBlock(name.name, body, span=name.span)

    def on_conditioning(self, span: Span, word: Token) -> s.Conditioning:
        if word not in CONDITIONS:
            hint = nearest(word, CONDITIONS) or f"; expected one of {listing(CONDITIONS)}"
            raise InputError(f"a likelihood cannot be conditional on `{word}`{hint}", self.token_span(word))
        return s.Conditioning("conditional on", str(word), span=span)

    def on_abundance(self, span: Span, name: s.Name) -> s.Conditioning:
        return s.Conditioning("conditional on", "nothing", name, span=span)

    def on_expects(self, span: Span) -> s.Setting:
        return s.Setting("expects visits", span=span)

    def on_sample_size(self, span: Span, word: Token) -> s.Setting:
        if word not in ("encounters", "releases") and not (word.isdigit() and 0 < float(word) < 1e15):
            raise InputError("`sample_size` takes `encounters`, `releases` or a positive whole number", span)
        return s.Setting("sample_size", (float(word) if word.isdigit() else str(word),), span=span)

    def on_index(self, span: Span, name: s.Name, *rest: Any) -> s.Index:
        levels = self.on_spread(span, name, *rest)
        if any(item.low is None or item.high is None for item in levels.levels):
            raise InputError("an index needs both its ends, as in `index year = 1990..2015`", span)
        return s.Index(name.name, levels, span=name.span)

    def on_histories(self, _: Span, path: Token, options: list[s.Option] | None = None) -> s.DataFile:
        return self._file("histories", path, options)

    def on_table(self, _: Span, path: Token, *parts: list[s.Option]) -> s.DataFile:
        return self._file("table", path, [option for part in parts for option in part])

    def on_table_by(self, span: Span, names: list[s.Name]) -> list[s.Option]:
        return [s.Option("by", tuple(name.name for name in names), span=span)]

    def on_table_columns(self, span: Span, names: list[s.Name]) -> list[s.Option]:
        return [s.Option("columns", tuple(name.name for name in names), span=span)]

    def on_table_default(self, span: Span, value: float) -> list[s.Option]:
        return [s.Option("default", (repr(value),), span=span)]

    def on_series_file(self, span: Span, path: Token, steps: list[s.Name] | None) -> s.DataFile:
        return self._file("covariates", path, [s.Option("for", tuple(n.name for n in steps or ()), span=span)])

    def on_option(self, span: Span, name: Token, *words: Token) -> s.Option:
        return s.Option(str(name), tuple(unquote(word) for word in words if word.type != "COMMA"), span=span)

    def on_settings(self, span: Span, command: Token, options: list[s.Option]) -> s.Setting:
        return s.Setting(str(command), options=tuple(options), span=span)

    def on_releases(self, span: Span, *counts: float) -> s.Setting:
        if any(count < 0 or count != int(count) for count in counts):
            raise InputError("`releases` takes whole numbers of animals", span)
        return s.Setting("releases", counts, span=span)

    def on_reveal(self, span: Span, name: s.Name, when: s.Selector) -> s.Reveal:
        if when.name != "event":
            raise InputError(f"`reveal` names events, as in `reveal {name.name} at event(3)`", when.span)
        return s.Reveal(name.name, when, span=span)

    def on_chat(self, span: Span, value: float | Token) -> s.Setting:
        if value != "gof" and not (isinstance(value, float) and value > 0):
            raise InputError("`chat` takes a positive number, or `gof`", span)
        return s.Setting("chat", (value if isinstance(value, float) else "gof",), span=span)

    def on_ages(self, span: Span, value: float) -> s.Setting:
        if value < 1 or value != int(value):
            raise InputError("`ages` takes a whole number of classes, 1 or more", span)
        return s.Setting("ages", (value,), span=span)

    def on_states(self, span: Span, rows: list[Any], what: str = "states") -> s.Labels:
        if not rows or isinstance(rows[0], tuple):
            return _table_of_labels(span, rows, what)
        products = tuple(
            (s.Factor("", (item.name,), span=item.span),) if isinstance(item, s.Name) else tuple(item) for item in rows
        )
        labels = s.Labels(what, (), products=products, span=span)
        waiting = [factor for product in products for factor in product if factor.from_events]
        if waiting and what == "events":
            raise InputError("only states can come `from events`; events can come `from data`", waiting[0].span)
        return labels if waiting else multiplied(labels)

    def on_events_from_data(self, span: Span) -> s.Labels:
        return s.Labels("events", (), span=span)

    def on_from_events(self, span: Span, but_last: Token | None) -> list[s.Factor]:
        return [s.Factor("", from_events=True, but_last=but_last is not None, span=span)]

    def on_attribute(self, span: Span, name: Token, *levels: Any) -> s.Factor:
        if isinstance(levels[0], list):
            return replace(levels[0][0], attribute=str(name), span=span)
        return s.Factor(str(name), listed_levels(levels), span=span)

    def on_label_product(self, _: Span, *factors: s.Factor) -> list[s.Factor]:
        _distinct([s.Name(factor.attribute, span=factor.span) for factor in factors], "attribute")
        return list(factors)

    def on_events(self, span: Span, rows: list[Any]) -> s.Labels:
        return self.on_states(span, rows, "events")

    def on_attribute_row(self, span: Span, *items: s.Name | Token) -> tuple[Span, list[s.Name]]:
        return span, [item if isinstance(item, s.Name) else s.Name("-", span=self.token_span(item)) for item in items]

    def on_step(
        self, _: Span, kind: list[Token], name: s.Name | None, mode: Token | None, body: list[Any]
    ) -> s.StepBlock:
        span = self.token_span(kind[0])
        if not body:
            raise InputError(f"this `{kind[0]}` block is empty", span)
        rows, arrows = ((), tuple(body)) if isinstance(body[0], s.Arrow) else (tuple(body), ())
        if mode == "rates" and kind[0] != "transition":
            raise InputError("only a `transition` has `rates`, since only it takes time", span)
        title = name.name if name else ""
        return s.StepBlock(title, str(kind[0]), rows, arrows, mode == "unconstrained", mode == "rates", span=span)

    def on_cell(self, span: Span, token: Token) -> s.Cell:
        if token.type in ("MINUS", "STAR"):
            return s.Cell("zero" if token == "-" else "rest", text=str(token), span=span)
        if token.type == "NUMBER":
            return s.Cell("number", self.on_number(span, token), str(token), span=span)
        return s.Cell("code" if token.type == "CODE" else "bare", self.on_name(span, token), unquote(token), span=span)

    def on_expression_cell(self, span: Span, expr: s.Expr) -> s.Cell:
        return s.Cell("expression", expr, self.text, span=span)

    def on_grid_row(self, span: Span, *items: s.Cell | Token) -> s.GridRow:
        bars = [i for i, item in enumerate(items) if isinstance(item, Token)]
        cells = [item for item in items if isinstance(item, s.Cell)]
        limits.STATES.check(len(cells) - len(bars), span)
        if not bars:
            return s.GridRow(None, tuple(cells), span=span)
        if bars not in ([0], [1]):
            raise InputError('a row is one label, one `|`, then its cells; quote a label such as "PB1-T2"', span)
        return s.GridRow(cells[0].text if bars[0] else "", tuple(cells[bars[0] :]), span=span)

    def on_arrow(self, span: Span, source: list[Any] | None, *rest: Any) -> s.Arrow:
        return s.Arrow(tuple(source or ()), rest[:-1], rest[-1], span=span)

    def on_formula(self, _: Span, name: s.Name, terms: list[s.Term]) -> s.Formula:
        return s.Formula(name.name, tuple(terms), text=self.text.partition(":")[2].strip(), span=name.span)

    def on_phrase(self, _: Span, name: s.Name, text: Token) -> s.Formula:
        return s.Formula(name.name, phrase=self._phrase(text), text=unquote(text), span=name.span)

    def on_shortcut(self, _: Span, name: s.Name, text: Token) -> s.Shortcut:
        return s.Shortcut(name.name, self._phrase(text), span=name.span)

    def on_definition(self, span: Span, name: s.Name, indices: list[Any] | None, *values: s.Expr) -> s.Definition:
        index = tuple(indices[0]) if indices else ()
        if len(values) > 1 and len(index) != 1:
            raise InputError(f"a list of values needs one index, as in `{name.name}[time] = ...`", span)
        return s.Definition(name.name, index, values, span=name.span)

    def on_target(self, _: Span, name: s.Name, indices: list[Any] | None) -> dict[str, Any]:
        _distinct(indices[0] if indices else [], "index")
        return {"name": name.name, "indices": tuple(indices[0]) if indices else ()}

    def on_part_target(self, span: Span, part: s.Name, name: s.Name, terms: list[s.Term] | None) -> dict[str, Any]:
        if part.name not in ("coef", "sd") or len(terms or ()) > 1:
            raise InputError("left of `~`, expected a name, `name[index]`, `coef(name)` or `sd(name)`", span)
        return {"name": name.name, "of": part.name, "term": terms[0] if terms else None}

    def on_prior(
        self,
        span: Span,
        target: dict[str, Any],
        family: Token,
        arguments: list[s.Expr] | None,
        bounds: Any,
        upto: int | None,
        approximate: Token | None,
        where: Any,
    ) -> s.Prior:
        if isinstance(where, s.Phrase):
            raise InputError("after a distribution, `at` takes selectors, which choose rows of a table", where.span)
        return s.Prior(
            family=s.Name(str(family), span=self.token_span(family)),
            arguments=tuple(arguments or ()),
            bounds=(bounds[0], bounds[1]) if bounds else (None, None),
            where=tuple(where or ()),
            upto=upto,
            approximate=bool(approximate),
            span=span,
            **target,
        )

    def on_upto(self, span: Span, highest: float) -> int:
        if highest < 1 or highest % 1:
            raise InputError("`upto` takes a whole number, 1 or more", span)
        limits.COMBINATIONS.check(highest, span)
        return int(highest)

    def on_valued(self, span: Span, name: s.Name, indices: list[Any] | None) -> s.Name:
        if indices is None:
            return name
        words = [index.name for index in indices[0]]
        if len(words) > 1 or words[0] not in s.EDGES:
            raise InputError(f"choose levels with `at`, as in `{name.name} = 0.5 at time(3)`", span)
        return s.Name(f"{name.name}[{words[0]}]", span=span)

    def on_valued_call(self, span: Span, function: s.Name, *arguments: list[s.Term]) -> s.Name:
        if function.name not in ("sd", "cor"):
            raise InputError("expected a name, `sd(name)` or `cor(name, name)`; `at` chooses levels", span)
        texts = (term_text(s.Term(term.atoms + term.random)) for terms in arguments for term in terms)
        return s.Name(f"{function.name}({', '.join(texts)})", span=span)

    def on_ordered(self, span: Span, name: s.Name, where: list[s.Selector] | None) -> s.Ordered:
        return s.Ordered(name.name, tuple(where or ()), span=span)

    def on_ordered_further(self, span: Span, where: list[s.Selector]) -> s.Ordered:
        return s.Ordered("", tuple(where), span=span)

    def on_order(self, span: Span, *written: s.Ordered) -> s.Order:
        members: list[s.Ordered] = []
        for member in written:
            if not member.name and not members:
                raise InputError("`order` starts with a parameter, as in `order p at from(low), from(high)`", span)
            members.append(replace(member, name=member.name or members[-1].name))
        if len(set(members)) < len(members):
            raise InputError("this `order` names one value twice", span)
        return s.Order(", ".join(sorted({member.name for member in members})), tuple(members), span=span)

    def on_correlate(
        self, span: Span, members: list[s.Name], over: s.Name, family: Token | None, shape: float | None
    ) -> s.Correlate:
        _distinct(members, "parameter")
        if family is not None and (family != "lkj" or not shape or shape < 0):
            raise InputError("the prior of correlations is `lkj` with a shape above 0, as in `~ lkj(2)`", span)
        name = f"cor({', '.join(member.name for member in members)})"
        return s.Correlate(name, tuple(members), over, shape or 1.0, span=span)

    def on_derive(self, _: Span, name: s.Name, expr: s.Expr, grid: list[Any] | None, pooling: Any) -> s.Derive:
        return s.Derive(name.name, expr, tuple(grid or ()), tuple(pooling or ()), span=name.span)

    def on_where_phrase(self, _: Span, text: Token) -> s.Phrase:
        return self._phrase(text)

    def on_fix(self, _: Span, name: s.Name, value: s.Expr, where: Any, role: str = "fix") -> s.Value:
        if isinstance(where, s.Phrase):
            return s.Value(name.name, role, value, phrase=where, span=name.span)
        return s.Value(name.name, role, value, tuple(where or ()), span=name.span)

    def on_given(self, span: Span, name: s.Name, value: s.Expr, where: Any) -> s.Value:
        return self.on_fix(span, name, value, where, "given")

    def on_start_value(self, span: Span, name: s.Name, value: s.Expr, where: Any) -> s.Value:
        return self.on_fix(span, name, value, where, "start")

    def on_free(self, _: Span, name: s.Name) -> s.Value:
        return s.Value(name.name, "fix", span=name.span)

    def on_link(self, _: Span, name: s.Name, link: Token, over: s.Name | None) -> s.Link:
        return s.Link(name.name, s.Name(str(link), span=self.token_span(link)), over, span=name.span)

    def on_model(self, _: Span, name: s.Name, parent: s.Name | None, body: list[s.Statement]) -> s.ModelBlock:
        return s.ModelBlock(name.name, parent, tuple(body), span=name.span)

    def on_choice(self, span: Span, choice: Any) -> s.Formula:
        if isinstance(choice, Token):
            return s.Formula("", phrase=self._phrase(choice), text=unquote(choice), span=span)
        return s.Formula("", tuple(choice), text=self.text, span=span)

    def on_choices(self, _: Span, name: s.Name, *choices: s.Formula) -> tuple[s.Formula, ...]:
        return tuple(replace(choice, name=name.name, span=name.span) for choice in choices)

    def on_models(self, span: Span, name: s.Name | None, *choices: tuple[s.Formula, ...]) -> s.ModelGrid:
        if not choices:
            raise InputError("this `models` block is empty", span)
        return s.ModelGrid(name.name if name else "", choices, span=span)

    def on_model_set(self, _: Span, name: s.Name, *members: s.Name) -> s.ModelSet:
        return s.ModelSet(name.name, members, span=name.span)


def _table_of_labels(span: Span, rows: list[tuple[Span, list[s.Name]]], what: str) -> s.Labels:
    if len(rows) < 2:
        raise InputError(f"expected a header such as `name stage`, then one line for each of the {what}", span)
    header = rows[0][1]
    for row_span, row in rows:
        if len(row) != len(header):
            raise InputError(f"this line has {len(row)} values, but the header has {len(header)}", row_span)
    _distinct(header, "attribute")
    labels = [row[0] for _, row in rows[1:]]
    limits.STATES.check(len(labels), span)
    _distinct(labels, what[:-1])
    columns = list(enumerate(header))[1:]
    attributes = tuple((head.name, tuple(row[i].name for _, row in rows[1:])) for i, head in columns)
    return s.Labels(what, tuple(label.name for label in labels), attributes, span=span)


def _distinct(names: list[s.Name], what: str) -> None:
    seen = set()
    for name in names:
        if name.name in seen:
            raise InputError(f"the {what} `{name.name}` is listed twice", name.span)
        seen.add(name.name)
