"""GEMACO phrases to design matrices, by E-SURGE's rules: no intercept is implied, and indices count from 1."""

import numpy as np

from msmodel import limits
from msmodel.compile.context.columns import AGE_CLASS, COLUMN, ROW
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame, Moments
from msmodel.compile.design.matrix import NO_COLUMN, Column, Matrix, RandomTerm, sample_of
from msmodel.errors import InputError, Kind, Note, Span, listing
from msmodel.language.gemaco import INDICES, Keyword, Operation, Part, keywords, random_effects, random_parts, terms
from msmodel.language.syntax import Name
from msmodel.model.graph import Model
from msmodel.model.steps import Step
from msmodel.tape import ONE

_INDEX_NAMES = {"t": "time", "a": "age class", "g": "group", "f": "row", "to": "column", "c": "cohort"}


def phrase_step(model: Model, name: str, span: Span) -> Step:
    """The step by whose rows, columns and occasions a phrase about this parameter counts."""
    steps = [step for step in model.steps if step.phrased == name]
    for step in steps or (step for step in model.steps if step.cells_with(name)):
        return step
    raise InputError(f"a GEMACO phrase picks cells of a grid, and `{name}` is not one", span)


def age_classes(evaluator: Evaluator, step: Step) -> int:
    """The last holds all later ages. An event has one more, for the first encounter."""
    ages = evaluator.variables.calendars[0].age_classes
    return {"initial": 1, "transition": ages, "event": ages + 1}[step.kind]


class PhraseBasis:
    """`whole` is the phrase whose uncovered cells `others` stands for."""

    def __init__(self, evaluator: Evaluator, phrase: Part, name: str, whole: Part | None = None) -> None:
        calendar, *others = evaluator.variables.calendars
        if others or calendar.histories.visits:
            raise InputError("GEMACO has no parts or visits; write a formula instead", phrase.span)
        self.covariates: dict[str, np.ndarray | None] = {}  # by label: a series' values, or None for a column's
        self._known: dict[tuple[str, tuple[tuple[int, ...], ...]], tuple[list[Column], np.ndarray]] = {}
        step = phrase_step(evaluator.model, name, phrase.span)
        self.phrase, self.step, self.whole = phrase, step, whole or phrase
        occasions = len(calendar.times)
        self.sizes = {
            "t": occasions - (step.kind == "transition"),
            "c": occasions - (step.kind == "transition"),
            "a": age_classes(evaluator, step),
            "g": len(evaluator.variables.levels("group")),
            "f": len(step.rows),
            "to": len(step.columns),
        }
        self.lettered = [(row + 1, column + 1) for row, column in step.cells_with(name)]
        for keyword in keywords(phrase):
            for level in (level for column in keyword.columns for level in column if keyword.word in INDICES):
                if not 1 <= level <= self.sizes[keyword.word]:
                    message = (
                        f"there is no {_INDEX_NAMES[keyword.word]} {level}; this step has {self.sizes[keyword.word]}"
                    )
                    raise InputError(message, keyword.span)

    def matrix(self, evaluator: Evaluator, frame: Frame) -> Matrix:
        matrix = Matrix()
        for number, term in enumerate(terms(self.phrase)):
            if not random_effects(term):
                part = self._matrix(term, evaluator, frame, True)
                disjoint = np.sum([index >= 0 for index, _ in part.entries], axis=0).max(initial=0) <= 1
                is_mean = (number == 0 and disjoint) or (isinstance(term, Keyword) and term.word == "others")
                is_mean &= self._plain(term)
                plain_kind = "mean" if is_mean else "offset"
                part.columns = [
                    Column(column.label, "slope" if column.kind == "slope" else plain_kind, number, column.covariate)
                    for column in part.columns
                ]
                matrix = matrix.beside(part)
        return matrix

    def _plain(self, term: Part) -> bool:
        """Whether a term's columns are sure to be disjoint on any rows, and not only on those at hand."""
        return isinstance(term, Keyword) or (term.operator == "." and all(map(self._plain, term.operands)))

    def random_terms(self, evaluator: Evaluator, frame: Frame) -> list[RandomTerm]:
        return [
            RandomTerm(
                part.key, self._matrix(part.term, evaluator, frame, True), part.effect is not None, part.effect or 0
            )
            for part in random_parts(self.phrase)
        ]

    def _slope(self, label: str, series: np.ndarray | None) -> Column:
        self.covariates[label] = series
        return Column(label, "slope", 0, list(self.covariates).index(label))

    def moments(self, evaluator: Evaluator, rows: Frame, column: Column) -> Moments:
        label, series = list(self.covariates.items())[column.covariate]
        if series is not None:
            return Moments.of(series, np.ones(len(series)))
        frame, weights = sample_of(evaluator, frozenset([label]), rows)
        return Moments.of(frame[label], weights)

    def cautions(self, evaluator: Evaluator, rows: Frame) -> list[Note]:
        notes = []
        uncovered = ~self.matrix(evaluator, rows).covered(rows.size)
        if uncovered.any():
            example = rows.take(np.flatnonzero(uncovered)[:1])
            where = {ROW: "row", COLUMN: "column", "time": "time", AGE_CLASS: "age class", "group": "group"}
            shown = ", ".join(f"{word} {example[name][0]:g}" for name, word in where.items() if name in example)
            message = f"this phrase leaves cells uncovered ({shown}), which stay at 0 on the link scale; add `+others`"
            notes.append(Note(Kind.SPEC, message, self.phrase.span))
        lists = [keyword for keyword in keywords(self.phrase) if keyword.word == "g" and keyword.columns]
        named = {level for keyword in lists for column in keyword.columns for level in column}
        if lists and (left := sorted(set(range(1, self.sizes["g"] + 1)) - named)):
            message = f"this phrase names only some of the {self.sizes['g']} groups; it never names {listing(left)}"
            notes.append(Note(Kind.SPEC, message, lists[0].span))
        return notes

    def _matrix(self, part: Part, evaluator: Evaluator, frame: Frame, with_others: bool) -> Matrix:
        if isinstance(part, Keyword):
            return self._keyword(part, evaluator, frame, with_others)
        if part.operator == "*":
            return self._weighted(part, evaluator, frame, with_others)
        left, *rest = (self._matrix(operand, evaluator, frame, with_others) for operand in part.operands)
        if part.operator == "random":
            return left
        right = rest[0]
        if part.operator == "+":
            return left.beside(right)
        if part.operator == "&":
            if len(left.columns) != len(right.columns):
                message = (
                    "`&` pairs off columns,"
                    f" but has {len(left.columns)} on its left and {len(right.columns)} on its right"
                )
                raise InputError(message, part.span)
            return Matrix(
                [_joined(a, "&", b) for a, b in zip(left.columns, right.columns, strict=True)],
                left.entries + right.entries,
            )
        width = len(left.columns)  # the left operand varies fastest
        limits.INDEX_RANGE.check(len(right.columns) * width, part.span)
        limits.TERMS.check(len(left.entries) * len(right.entries), part.span)
        entries = [
            (np.where((i >= 0) & (j >= 0), i + j * width, NO_COLUMN), evaluator.tape.multiply(x, y))
            for i, x in left.entries
            for j, y in right.entries
        ]
        return Matrix([_joined(a, ".", b) for b in right.columns for a in left.columns], entries)

    def _keyword(self, keyword: Keyword, evaluator: Evaluator, frame: Frame, with_others: bool) -> Matrix:
        word, ones = keyword.word, np.full(frame.size, ONE)

        def index(name: str) -> np.ndarray:
            return evaluator.variables.column(f"@{name}", frame, keyword.span)

        if word == "x":
            raise InputError("`x` weights the columns before it, as in `t*x(1)`", keyword.span)
        if word == "xind":
            names = evaluator.scope.numbered_covariates(keyword.columns, keyword.span)
            entries = [
                (np.full(frame.size, n), evaluator.nodes(Name(name, span=keyword.span), frame))
                for n, name in enumerate(names)
            ]
            return Matrix([self._slope(name, None) for name in names], entries)
        if word in INDICES:
            columns, tables = self._columns_by_level(keyword)
            highest = self.sizes[word] if word == "a" else tables.shape[1] - 1
            levels = np.minimum(np.fmax(index(word), 0), highest).astype(int)
            return Matrix(list(columns), [(table[levels], ones) for table in tables])
        if word == "others":
            picked = ~self._matrix(self.whole, evaluator, frame, False).covered(frame.size) if with_others else ones < 0
        elif word in ("firste", "nexte"):
            picked = (index("a") == 1) == (word == "firste")
        elif word in ("i", "ind"):
            picked = ones > 0
        else:
            compare = {"d": np.equal, "od": np.not_equal, "ld": np.greater, "ud": np.less}[word]
            picked = compare(index("f"), index("to"))
        return Matrix([Column(word, "offset", 0)], [(np.where(picked, 0, NO_COLUMN), ones)])

    def _columns_by_level(self, keyword: Keyword) -> tuple[list[Column], np.ndarray]:
        """An index's columns, and tables of each level's column. One that stands in two columns needs two tables."""
        word, size = keyword.word, self.sizes[keyword.word]
        if (word, keyword.columns) not in self._known:
            lettered = sorted({cell[word == "to"] for cell in self.lettered})
            lists = keyword.columns or [(n,) for n in (lettered if word in ("f", "to") else range(1, size + 1))]
            tables = [np.full(size + 2, NO_COLUMN)]
            for number, levels in enumerate(lists):
                if (tables[-1][list(levels)] >= 0).any():
                    tables.append(np.full(size + 2, NO_COLUMN))
                tables[-1][list(levels)] = number
            columns = [Column(f"{word}({' '.join(map(str, levels))})", "offset", 0) for levels in lists]
            self._known[word, keyword.columns] = columns, np.array(tables)
        return self._known[word, keyword.columns]

    def _weighted(self, part: Operation, evaluator: Evaluator, frame: Frame, with_others: bool) -> Matrix:
        left, series = part.operands
        if not isinstance(series, Keyword) or series.word != "x":
            raise InputError("after `*` comes a series of the covariate file, as in `t*x(1)`", series.span)
        files = evaluator.variables.dataset.series
        known = files.get(self.step.name, files.get("", []))
        base, matrix = self._matrix(left, evaluator, frame, with_others), Matrix()
        for number in [number for column in series.columns for number in column] or range(1, max(1, len(known)) + 1):
            if not 1 <= number <= len(known):
                raise InputError(f'there are {len(known)} series; `covariates "FILE"` names their file', series.span)
            if len(known[number - 1]) != len(base.columns):
                message = (
                    f"series {number} has {len(known[number - 1])} values,"
                    f" but there are {len(base.columns)} columns to weight"
                )
                raise InputError(message, part.span)
            weights = evaluator.tape.constant(known[number - 1])
            entries = [(np.minimum(i, 0), evaluator.tape.multiply(x, weights[i])) for i, x in base.entries]
            matrix = matrix.beside(Matrix([self._slope(f"x({number})", np.array(known[number - 1]))], entries))
        return matrix


def with_means(matrix: Matrix, kept: np.ndarray, size: int) -> list[Column]:
    """The columns, with those of the kept that are cell means called so.

    No intercept is implied, so they can stand in any term: a column is a mean if some cell has no other, slopes aside.
    In `g(1)+t` those are the `t`, and in `f.[i+a*x(1)]` the `f.i`. The first term's also stay means where they lack
    such a cell only because its other levels do not exist, as with the later cohorts in `c+t`.
    """
    levels = np.zeros(len(matrix.columns) + 2, bool)  # the marks in place of a column index the last two
    levels[[column for column in kept if matrix.columns[column].kind != "slope"]] = True
    indices = [np.where(levels[index], index, NO_COLUMN) for index, _ in matrix.entries]
    counts = sum((index >= 0 for index in indices), np.zeros(size, int))
    alone = {column for index in indices for column in index[(index >= 0) & (counts == 1)].tolist()}
    under_mean = np.any([np.zeros(size, bool), *(np.isin(index, list(alone)) for index in indices)], axis=0)
    added = {column for index in indices for column in index[under_mean].tolist()} - alone
    kinds = dict.fromkeys(added, "offset") | dict.fromkeys(alone, "mean")
    return [column._replace(kind=kinds.get(number, column.kind)) for number, column in enumerate(matrix.columns)]


def _joined(left: Column, operator: str, right: Column) -> Column:
    return Column(f"{left.label}{operator}{right.label}", *(left if left.kind == "slope" else right)[1:])
