"""The indices by which a parameter is reported, such as `{"from": "NB", "age": "1..4"}`.

With `phi: age(0, 1..) + sex` there are cells at ages 0 to 9 for each sex, but only four values. Each atom of the
formula gives an index, which sorts the cells into classes: age into two, sex into two. One value is reported for each
combination of classes, labelled by the levels that its classes hold: age 0 and age "1..". If cells with one label
still differ, as when phi shares its row with another parameter, spare indices are added until they do not.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.context.variables import Variables
from msmodel.compile.design.formulas import is_factor
from msmodel.compile.design.gemaco import age_classes, phrase_step
from msmodel.compile.parameters.placed import Placed
from msmodel.errors import Span
from msmodel.language import syntax as s
from msmodel.language.gemaco import INDICES, keywords, parse_phrase
from msmodel.model.parameters import Parameter
from msmodel.tape import Nodes, distinct
from msmodel.target.quantity import Level

_SHOWN_AS = {**c.POSITIONS, c.ROW: "from", c.COLUMN: "to", c.AGE_CLASS: c.AGE_CLASS}
_IDLE, _OLDEST = -1, -2  # classes: a slope that does not apply, and the ages that nothing tells apart


@dataclass(frozen=True)
class Index:
    """One way in which a parameter depends on a variable: level by level, or through classes of levels."""

    name: str
    column: str
    selector: s.Selector | None = None
    lists: tuple[tuple[int, ...], ...] = ()  # GEMACO's
    numeric: bool = False
    highest: float = np.inf  # later values fall in this one's class

    def classes(self, evaluator: Evaluator, frame: Frame) -> np.ndarray:
        if self.selector is not None:
            return evaluator.classes(self.selector, frame)
        values = np.minimum(_values(evaluator, self.column, frame), self.highest)
        if self.lists:
            return distinct(np.column_stack([(values[:, None] == levels).any(axis=1) for levels in self.lists]))[1]
        return values


class Labelled(NamedTuple):
    at: dict[str, Level]
    cover: dict[str, list[Level]]  # the levels of each variable that it applies to
    row: int  # one of its cells


def _values(evaluator: Evaluator, name: str, frame: Frame) -> np.ndarray:
    return evaluator.column(s.Name(name, span=Span("")), frame)


def indices_of(evaluator: Evaluator, parameter: Parameter) -> list[Index]:
    scope = evaluator.scope
    fixes, indices = _fixes_with_cells(evaluator, parameter), []
    for term in parameter.terms:
        for atom in term.atoms:
            indices += _of_expression(evaluator, atom, is_factor(evaluator, atom) or not parameter.formula)
    for term in (term for term in parameter.terms if not scope.is_individual(term.random)):
        indices += [index for atom in term.by + term.random for index in _of_expression(evaluator, atom, True)]
    for expr in (expr for fix in fixes for expr in (*fix.where, fix.value) if expr is not None):
        indices += _of_expression(evaluator, expr, False)
    phrases = [parameter.phrase, *(parse_phrase(fix.phrase, evaluator.model.shortcuts) for fix in fixes if fix.phrase)]
    for keyword in (keyword for phrase in phrases if phrase for keyword in keywords(phrase)):
        if keyword.word in INDICES:
            column = c.gemaco_column(keyword.word)
            step = phrase_step(evaluator.model, parameter.name, keyword.span)
            highest = age_classes(evaluator, step) if keyword.word == "a" else np.inf
            indices.append(Index(_SHOWN_AS[column], column, lists=keyword.columns, highest=highest))
        elif keyword.word in ("firste", "nexte"):
            indices.append(Index(c.AGE_CLASS, c.AGE_CLASS, lists=((1,),)))
        elif keyword.word == "xind":
            indices += [
                Index(name, name, numeric=True) for name in scope.numbered_covariates(keyword.columns, keyword.span)
            ]
    return list(dict.fromkeys(indices))


def _fixes_with_cells(evaluator: Evaluator, parameter: Parameter) -> list[s.Value]:
    """A `fix` on a step is about each of its letters, and must not split the results of those that it misses."""
    placed, fixes = evaluator.parameters.get(parameter.name), evaluator.scope.fixes(parameter)
    return [fix for fix in fixes if not isinstance(placed, Placed) or placed.selects(evaluator, fix, placed.rows).any()]


def _of_expression(evaluator: Evaluator, expr: s.Expr, as_levels: bool) -> list[Index]:
    model, variables, indices = evaluator.model, evaluator.variables, []
    nodes = list(evaluator.scope.behind(expr, through_selectors=False))
    if any(isinstance(node, s.Lag | s.Reduction) for node in nodes):  # its names are read at other levels
        needs = sorted(need for need in evaluator.scope.needs(expr) if c.unlagged(need)[1] or not c.is_hidden(need))
        return [Index(need, need, numeric=not variables.is_factor(c.unlagged(need)[0])) for need in needs]
    for node in nodes:
        if not isinstance(node, s.Name | s.Selector):
            continue
        name, definition = node.name, model.definitions.get(node.name)
        if definition is not None and len(definition.values) > 1:
            indices += [Index(definition.indices[0].name, definition.indices[0].name), Index(name, name)]
        elif isinstance(node, s.Selector):
            indices.append(Index(name, name, node))
        elif variables.is_elapsed(name):
            indices += [Index("time", "time"), Index(name, name)]
        elif not model.meaning(name):
            indices.append(Index(name, name, numeric=not as_levels and not variables.is_factor(name)))
    return indices


def label_rows(
    evaluator: Evaluator, rows: Frame, nodes: Nodes, indices: list[Index], spare: list[Index]
) -> list[Labelled]:
    """One label for each combination of the indices' classes, in their order."""
    return _Labeller(evaluator, rows, nodes).label(indices, spare) if rows.size else []


class _Labeller:
    def __init__(self, evaluator: Evaluator, rows: Frame, nodes: Nodes) -> None:
        self.evaluator, self.rows, self.nodes = evaluator, rows, nodes
        self.classes: dict[str, np.ndarray] = {}  # by index, the class of each row

    def label(self, indices: list[Index], spare: list[Index]) -> list[Labelled]:
        for index in indices:
            self.classes = self._with(index)
        self._tell_apart(spare)
        values = {name: _values(self.evaluator, name, self.rows) for name in self.classes}
        if "age" in self.classes:
            self._join_oldest(values["age"])
        for name in dict.fromkeys(index.name for index in indices if index.numeric):
            self._mark_idle(name)
        return self._labels(values)

    def _groups(
        self, classes: dict[str, np.ndarray], *more: np.ndarray, but: str = ""
    ) -> tuple[np.ndarray, np.ndarray]:
        columns = [column for name, column in classes.items() if name != but]
        return distinct(np.column_stack([np.zeros(self.rows.size), *columns, *more]))

    def _with(self, index: Index) -> dict[str, np.ndarray]:
        so_far = self.classes.get(index.name, np.zeros(self.rows.size))
        return self.classes | {
            index.name: distinct(np.column_stack([so_far, index.classes(self.evaluator, self.rows)]))[1]
        }

    def _values_per_label(self, classes: dict[str, np.ndarray]) -> float:
        return len(self._groups(classes, self.nodes)[0]) / len(self._groups(classes)[0])

    def _tell_apart(self, spare: list[Index]) -> None:
        """First the indices that help alone, then any, since some help only together."""
        left = self._values_per_label(self.classes)
        for must_help, index in itertools.product((True, False), dict.fromkeys(spare)):
            if left == 1:
                return
            if self.evaluator.scope.name_needs(index.column) - {c.INTERVAL} <= self.rows.columns.keys():
                finer = self._with(index)
                then = self._values_per_label(finer)
                if then < left or not must_help:
                    self.classes, left = finer, then

    def _join_oldest(self, ages: np.ndarray) -> None:
        """The oldest ages are one class if nothing tells them apart, as after `min(age, 6)`."""
        nodes, classes, by_age = self.nodes, self.classes["age"], np.argsort(ages, kind="stable")
        _, others = self._groups(self.classes, but="age")
        eldest = np.zeros(others.max() + 1, int)
        eldest[others[by_age]] = nodes[by_age]
        old = ages > ages[nodes != eldest[others]].max(initial=-np.inf)
        repeats = np.bincount(others[old][distinct(np.column_stack([others, classes])[old])[0]], minlength=1).max()
        if repeats > 2 and not np.isin(classes[old], classes[~old]).any():
            self.classes["age"] = np.where(old, _OLDEST, classes)

    def _mark_idle(self, name: str) -> None:
        """A slope that applies only to some cells is not shown for the others."""
        _, others = self._groups(self.classes, but=name)
        values, levels = (
            np.bincount(others[distinct(np.column_stack([others, column]))[0]])
            for column in (self.nodes, self.classes[name])
        )
        self.classes[name] = np.where(((values == 1) & (levels > 1))[others], _IDLE, self.classes[name])

    def _labels(self, values: dict[str, np.ndarray]) -> list[Labelled]:
        classes, scope = self.classes, self.evaluator.scope
        names = {name: self._class_labels(name, values[name]) for name in classes}
        firsts, group = self._groups(classes)
        by_index = {name: column[firsts].tolist() for name, column in classes.items()}
        lowest = [np.array([names[name][code][1] for code in by_index[name]]) for name in classes]
        order = np.lexsort(lowest[::-1]) if classes else np.arange(len(firsts))
        covered = frozenset().union(*map(scope.name_needs, classes)) & self.rows.columns.keys() - {c.INTERVAL}
        levels = {name: self._levels_by_group(name, group, len(firsts)) for name in sorted(covered)}
        ats: list[dict[str, Level]] = [{} for _ in firsts]
        covers: list[dict[str, list[Level]]] = [{} for _ in firsts]
        for name, found in levels.items():
            for cover, members in zip(covers, found, strict=True):
                cover[name] = members
        for name, codes in by_index.items():
            shown, labels = self.evaluator.variables.shown(name), names[name]
            for at, cover, code in zip(ats, covers, codes, strict=True):
                if code == _IDLE:
                    cover.pop(name, None)
                else:
                    at[shown] = labels[code][0]
        if c.AGE_CLASS in levels:
            for cover in covers:
                self._cover_ages(cover)
        rows = firsts.tolist()
        return [Labelled(ats[position], covers[position], rows[position]) for position in order.tolist()]

    def _cover_ages(self, cover: dict[str, list[Level]]) -> None:
        """A phrase's age classes cover ages too, by which another model's formula is matched with them."""
        variables, classes = self.evaluator.variables, cover.pop(c.AGE_CLASS)
        ages = variables.ages_by_class["age"][np.isin(variables.ages_by_class[c.AGE_CLASS], classes)]
        cover[variables.shown(c.AGE_CLASS)] = classes
        cover.setdefault("age", [variables.level("age", age) for age in np.unique(ages).tolist()])

    def _class_labels(self, name: str, values: np.ndarray) -> dict[int, tuple[Level, float]]:
        """Each class's label, and its lowest member to sort by."""
        classes, variables = self.classes[name], self.evaluator.variables
        firsts, _ = distinct(np.column_stack([classes, values]))
        members: dict[int, list[float]] = {}
        for code, value in zip(classes[firsts].tolist(), values[firsts].tolist(), strict=True):
            members.setdefault(code, []).append(value)
        variable, among = "age" if name == c.AGE_CLASS else c.unlagged(name)[0], np.unique(values)
        names = self._place_names(variable)
        return {
            code: (_class_label(variables, variable, sorted(in_class), among, names), min(in_class))
            for code, in_class in members.items()
        }

    def _place_names(self, variable: str) -> dict[Level, str]:
        """Rows and columns that a positional grid only numbers are named for the state that they hold."""
        steps = np.unique(self.rows[c.STEP]) if variable in ("from", "to") and c.STEP in self.rows else np.zeros(0)
        if len(steps) != 1 or np.isnan(steps[0]):
            return {}
        step = self.evaluator.model.steps[int(steps[0])]
        return dict(step.row_names if variable == "from" else step.column_names)

    def _levels_by_group(self, name: str, group: np.ndarray, count: int) -> list[list[Level]]:
        values, level = self.rows[name], functools.partial(self.evaluator.variables.level, c.unlagged(name)[0])
        firsts, _ = distinct(np.column_stack([group, values]))
        firsts = firsts[np.argsort(values[firsts], kind="stable")]
        levels: list[list[Level]] = [[] for _ in range(count)]
        last, label = None, None
        for position, value in zip(group[firsts].tolist(), values[firsts].tolist(), strict=True):
            if label is None or value != last:
                last, label = value, level(value)
            levels[position].append(label)
        return levels


def _class_label(
    variables: Variables, name: str, members: list[float], among: np.ndarray, names: dict[Level, str]
) -> Level:
    """`3`, `1..4`, `5..` or `A B`."""
    levels = [variables.level(name, member) for member in members]
    if len(members) == 1:
        return names.get(levels[0], levels[0])
    if name in variables.labels or name == "group":
        return " ".join(str(names.get(level, level)) for level in levels)
    runs = np.split(np.arange(len(members)), np.flatnonzero(np.diff(np.searchsorted(among, members)) > 1) + 1)
    texts = [f"{levels[run[0]]}..{levels[run[-1]]}" if len(run) > 1 else f"{levels[run[0]]}" for run in runs]
    if name == "age" and members[-1] == among[-1] and len(runs[-1]) > 1:
        texts[-1] = f"{levels[runs[-1][0]]}.."
    return " ".join(texts)
