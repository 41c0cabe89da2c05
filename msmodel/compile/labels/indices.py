"""The indices by which a parameter is reported: `{"from": "NB", "age": "1..4"}`."""

import itertools
from dataclasses import dataclass

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.context.variables import Level
from msmodel.compile.design.formulas import is_factor
from msmodel.compile.tape import Nodes, distinct
from msmodel.language import syntax as s
from msmodel.language.gemaco import INDICES, keywords, parse_phrase
from msmodel.model.parameters import Parameter

_SHOWN_AS = {"@t": "time", "@g": "group", "@c": "cohort", "@f": "from", "@to": "to", "@a": "@a"}


@dataclass(frozen=True)
class Facet:
    """One way in which a parameter depends on a variable: level by level, or through classes of levels."""

    name: str
    column: str
    selector: s.Selector | None = None
    lists: tuple[tuple[int, ...], ...] = ()
    numeric: bool = False

    def codes(self, evaluator: Evaluator, frame: Frame) -> np.ndarray:
        if self.selector is not None:
            return evaluator.classes(self.selector, frame)
        values = _values(evaluator, self.column, frame)
        if self.lists:
            return distinct(np.column_stack([np.isin(values, levels) for levels in self.lists]))[1]
        return values


def _values(evaluator: Evaluator, name: str, frame: Frame) -> np.ndarray:
    return evaluator.column(s.Name(name, span=evaluator.model.candidate.statements[0].span), frame)


def facets_of(evaluator: Evaluator, parameter: Parameter) -> list[Facet]:
    scope, model = evaluator.scope, evaluator.model
    fixes = scope.fixes(parameter)
    atoms = [
        (atom, is_factor(evaluator, atom) or not parameter.formula) for term in parameter.terms for atom in term.atoms
    ]
    atoms += [(atom, True) for term in parameter.terms if not scope.is_individual(term.random) for atom in term.random]
    atoms += [(expr, False) for fix in fixes for expr in (*fix.where, fix.value) if expr is not None]
    facets = []
    for atom, whole in atoms:
        for node in scope.behind(atom, through_selectors=False):
            name = getattr(node, "name", "")
            definition = model.definitions.get(name)
            if definition is not None and len(definition.values) > 1:
                facets += [Facet(definition.indices[0].name, definition.indices[0].name), Facet(name, name)]
            elif isinstance(node, s.Selector):
                facets.append(Facet(name, name, node))
            elif name and not model.meaning(name):
                facets.append(Facet(name, name, numeric=not whole and not evaluator.variables.is_factor(name)))
    phrases = [parameter.phrase, *(parse_phrase(fix.phrase, model.shortcuts) for fix in fixes if fix.phrase)]
    for keyword in (keyword for phrase in phrases if phrase for keyword in keywords(phrase)):
        if keyword.word in INDICES:
            facets.append(Facet(_SHOWN_AS[f"@{keyword.word}"], f"@{keyword.word}", lists=keyword.columns))
        elif keyword.word in ("firste", "nexte"):
            facets.append(Facet("@a", "@a", lists=((1,),)))
        elif keyword.word == "xind":
            facets += [
                Facet(name, name, numeric=True) for name in scope.numbered_covariates(keyword.columns, keyword.span)
            ]
    return list(dict.fromkeys(facets))


def label_rows(
    evaluator: Evaluator, rows: Frame, nodes: Nodes, facets: list[Facet], spare: list[Facet]
) -> list[tuple[dict[str, Level], dict[str, list[Level]], int]]:
    """One labelled node for each combination of the facets' classes, with the levels that it covers."""
    if not rows.size:
        return []
    codes: dict[str, np.ndarray] = {}

    def with_facet(facet: Facet) -> dict[str, np.ndarray]:
        both = np.column_stack([codes.get(facet.name, np.zeros(rows.size)), facet.codes(evaluator, rows)])
        return codes | {facet.name: distinct(both)[1]}

    def groups(columns: dict[str, np.ndarray], *more: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return distinct(np.column_stack([np.zeros(rows.size), *columns.values(), *more]))

    def ambiguity(columns: dict[str, np.ndarray]) -> float:
        return len(groups(columns, nodes)[0]) / len(groups(columns)[0])

    for facet in facets:
        codes = with_facet(facet)
    left = ambiguity(codes)
    for strict, facet in itertools.product((True, False), dict.fromkeys(spare)):
        if left > 1 and evaluator.scope.name_needs(facet.column) - {"@interval"} <= rows.columns.keys():
            finer = with_facet(facet)
            if (then := ambiguity(finer)) < left or not strict:
                codes, left = finer, then
    values = {name: _values(evaluator, name, rows) for name in codes}
    if "age" in codes:
        # The oldest ages are one class if nothing tells them apart, as after `min(age, 6)`.
        _, others = groups({name: code for name, code in codes.items() if name != "age"})
        eldest = np.zeros(others.max() + 1, int)
        eldest[others[np.argsort(values["age"], kind="stable")]] = nodes[np.argsort(values["age"], kind="stable")]
        old = values["age"] > values["age"][nodes != eldest[others]].max(initial=-np.inf)
        repeats = np.bincount(others[old][distinct(np.column_stack([others, codes["age"]])[old])[0]], minlength=1).max()
        if not np.isin(codes["age"][old], codes["age"][~old]).any() and repeats > 2:
            codes["age"] = np.where(old, -2, codes["age"])
    idle = {}
    for name in {facet.name for facet in facets if facet.numeric}:
        # A slope that applies only to some cells is not shown for the others.
        _, others = groups({other: code for other, code in codes.items() if other != name})
        varied = (
            np.bincount(others[distinct(np.column_stack([others, column]))[0]]) for column in (nodes, codes[name])
        )
        idle[name] = np.less(*(np.minimum(count, 2) for count in varied))[others]
        codes[name] = np.where(idle[name], -1, codes[name])
    labels = {name: _class_labels(evaluator, name, values[name], codes[name]) for name in codes}
    firsts, group = groups(codes)
    lowest = [np.array([labels[name][code][1] for code in codes[name][firsts].tolist()]) for name in codes]
    order = np.lexsort(lowest[::-1]) if codes else np.arange(len(firsts))
    covered = sorted(
        evaluator.scope.all_needs(s.Name(n, span=evaluator.model.candidate.statements[0].span) for n in codes)
        & rows.columns.keys() - {"@interval"}
    )
    levels = {name: _levels_by_group(evaluator, name, rows[name], group, len(firsts)) for name in covered}
    labelled = []
    for place in order.tolist():
        row = firsts[place]
        shown = [name for name in codes if not (name in idle and idle[name][row])]
        at = {name.replace("@a", "age"): labels[name][codes[name][row]][0] for name in shown}
        labelled.append(
            (at, {name: levels[name][place] for name in covered if name in shown or name not in codes}, int(nodes[row]))
        )
    return labelled


def _class_labels(
    evaluator: Evaluator, name: str, values: np.ndarray, codes: np.ndarray
) -> dict[int, tuple[Level, float]]:
    """Each class's label, and its lowest member to sort by."""
    firsts, _ = distinct(np.column_stack([codes, values]))
    members: dict[int, list[float]] = {}
    for code, value in zip(codes[firsts].tolist(), values[firsts].tolist(), strict=True):
        members.setdefault(code, []).append(value)
    variable = name.replace("@a", "age")
    return {
        code: (evaluator.variables.class_label(variable, np.sort(own), np.unique(values)), min(own))
        for code, own in members.items()
    }


def _levels_by_group(
    evaluator: Evaluator, name: str, values: np.ndarray, group: np.ndarray, count: int
) -> list[list[Level]]:
    firsts, _ = distinct(np.column_stack([group, values]))
    levels: list[list[Level]] = [[] for _ in range(count)]
    for place, value in sorted(zip(group[firsts].tolist(), values[firsts].tolist(), strict=True)):
        levels[place].append(evaluator.variables.level(name, value))
    return levels
