"""`check --symbolic`: the product of each kind of step, and the probability of one history.

For the history 1 0 1 with `phi: time`, that is  phi[1] * (1 - p) * phi[2] * p.
"""

import re
from collections.abc import Sequence
from typing import Any

import sympy

from msmodel.compile.context import columns as c
from msmodel.compile.context.calendar import Calendar
from msmodel.compile.context.dependencies import Scope
from msmodel.compile.likelihood.histories.term import HistoryTerm
from msmodel.compile.model import Compiled
from msmodel.data.formats.events import NOT_RECOVERED, NOT_SAMPLED
from msmodel.errors import InputError, Problems, Span, listing, plural
from msmodel.language import syntax as s
from msmodel.model.parts import Part
from msmodel.records import Record
from msmodel.symbolic.matrices import Leaf, Matrices, number
from msmodel.symbolic.printing import as_latex, as_text

_MOST_TERMS = 5000
_AT = Span("--history")
_GREEK_NAMES = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau"
_GREEK = {chr(0x3B1 + n): name for n, name in enumerate(f"{_GREEK_NAMES} upsilon phi chi psi omega".split())}


def written_out(compiled: Compiled, history: str | None) -> dict[str, list[Record]]:
    """A history is written out in each part that can have it."""
    evaluator, _, terms = compiled.inside()
    animals = [term.animals for term in terms if isinstance(term, HistoryTerm)]
    for measurement in (one for group in animals for one in group.measurements if history is not None):
        raise InputError(
            "a history with measurements cannot be written out from its events", measurement.statement.span
        )
    parts = [_Algebra(evaluator.scope, group.part, group.calendar) for group in animals]
    histories, problems = [], Problems()
    for part in parts if history is not None else ():
        with problems.gather():
            histories.append(part.history(str(history)))
    if not histories:
        problems.check()
    return {"products": [product for part in parts for product in part.products()], "histories": histories}


class _Algebra:
    def __init__(self, scope: Scope, part: Part, calendar: Calendar) -> None:
        self.scope, self.part, self.calendar = scope, part, calendar
        self.matrices = Matrices(scope, part)
        self._dated: dict[tuple[str, tuple[str, ...]], Any] = {}

    def products(self) -> list[Record]:
        part, found = self.part, []
        matrices = dict(self.matrices.products)
        if self._opens_on_event:
            matrices["first event"] = self.matrices.first_event
        for kind, matrix in matrices.items():
            matrix = self._at(matrix, kind, None)
            text, latex = self._names()
            found.append(
                {
                    "part": part.name,
                    "kind": kind,
                    "rows": [""] if kind == "initial" else part.states.labels,
                    "columns": part.events.labels if "event" in kind else part.states.labels,
                    "cells": [[_spelt(cell, text) for cell in row] for row in matrix.tolist()],
                    "latex": as_latex(matrix, latex),
                }
            )
        return found

    def history(self, written: str) -> Record:
        events = self._events(written)
        seen = [occasion for occasion, event in enumerate(events) if event > 0]
        if not seen and self.part.conditioning in ("first_capture", "ever_seen"):
            raise InputError("this likelihood is conditional on being seen, and the history has no sighting", _AT)
        missed = [min(event, 0) for event in events]
        if self.part.from_first_capture:
            probability = self._from_first_capture(events, missed, seen[0])
        else:
            probability = self._forward(self._initial(0), events, 0)
        if self.part.conditioning == "ever_seen":
            probability /= 1 - self._forward(self._initial(0), missed, 0)
        text, latex = self._names()
        return {
            "part": self.part.name,
            "history": written,
            "probability": _spelt(probability, text),
            "latex": as_latex(probability, latex),
        }

    @property
    def _opens_on_event(self) -> bool:
        return self.part.from_first_capture and not self.calendar.histories.visits

    def _events(self, written: str) -> list[int]:
        histories = self.calendar.histories
        codes = written.replace(",", " ").split() if re.search(r"[\s,]", written.strip()) else list(written.strip())
        if unknown := [code for code in codes if code not in (*histories.codes, ".")]:
            raise InputError(f"`{unknown[0]}` is not an event; the events are {listing(histories.codes)}", _AT)
        if len(codes) != len(histories.occasions):
            occasions = plural(len(histories.occasions), "occasion")
            raise InputError(f"this history has {plural(len(codes), 'event')}, but the data have {occasions}", _AT)
        events = [NOT_SAMPLED if code == "." else histories.codes.index(code) for code in codes]
        if histories.recovery is not None and events[-1] == 0:  # no live animal is looked for then
            events[-1] = NOT_RECOVERED
        return events

    def _initial(self, occasion: int) -> Any:
        initial = self.matrices.products.get("initial", sympy.ones(1, len(self.part.states.labels)))
        return self._at(initial, "initial", occasion)

    def _from_first_capture(self, events: list[int], missed: list[int], first: int) -> Any:
        if self._opens_on_event:
            given = self._at(self.matrices.first_event[:, events[first]].T, "event", first)
            return self._forward(self._initial(first).multiply_elementwise(given), events, first + 1)
        period_of = self.calendar.period_of
        visits = [occasion for occasion in range(len(events)) if period_of[occasion] == period_of[first]]
        unseen = sympy.ones(1, len(self.part.states.labels))
        for occasion in visits:
            unseen = unseen.multiply_elementwise(self._observe(missed, occasion))
        given = unseen.applyfunc(lambda never: 0 if never == 1 else 1 / (1 - never))
        return self._forward(self._initial(visits[0]).multiply_elementwise(given), events, visits[0], moved=True)

    def _forward(self, alpha: Any, events: list[int], begin: int, moved: bool = False) -> Any:
        """Summed from the end, which leaves the chance of never being seen again as one factor."""
        transition, leaves = self.matrices.products.get("transition"), self.calendar.leaves_period
        pieces, sizes = [], dict[Any, int]()
        for occasion in range(begin, len(events)):
            if transition is not None and leaves[occasion - 1] and not (moved and occasion == begin):
                pieces.append(self._at(transition, "transition", occasion - 1))
            pieces.append(sympy.diag(*self._observe(events, occasion)))
        ahead = sympy.ones(alpha.cols, 1)
        for piece in reversed(pieces):
            ahead = piece * ahead
            if max(_size(cell, sizes) for cell in ahead) > _MOST_TERMS:
                raise InputError("this history has too many paths to write out; `msmodel code` computes it", _AT)
        return (alpha * ahead)[0]

    def _observe(self, events: list[int], occasion: int) -> Any:
        event, ones = self.matrices.products["event"], sympy.ones(1, len(self.part.states.labels))
        if events[occasion] == NOT_SAMPLED:
            return ones
        if events[occasion] == NOT_RECOVERED:
            return ones - self._at(event[:, self.calendar.histories.recovery].T, "event", occasion)
        return self._at(event[:, events[occasion]].T, "event", occasion)

    def _at(self, matrix: Any, kind: str, occasion: int | None) -> Any:
        """With a symbol of its own for each value that changes from one occasion to the next."""
        leaves = self.matrices.leaves_of(matrix)
        return matrix.xreplace({symbol: self._symbol(leaf, kind, occasion) for symbol, leaf in leaves.items()})

    def _symbol(self, leaf: Leaf, kind: str, occasion: int | None) -> Any:
        histories, needs = self.calendar.histories, self.scope.needs(leaf.expr)
        indices = leaf.states
        if len(self.scope.shared.get(leaf.text, ())) > 1:  # it shares a row in each of several steps
            indices = (leaf.place.step.title, *indices)
        if occasion is not None:
            if isinstance(leaf.expr, s.Name) and leaf.expr.name == "interval" and kind == "transition":
                return number(histories.intervals[self.calendar.period_of[occasion]])
            if kind != "transition" and ("visit" in needs or self.calendar.series_in(needs)):
                indices += (histories.occasions[occasion],)
            elif needs & c.CALENDAR - {"cohort"} or self.calendar.series_in(needs):
                indices += (histories.periods[self.calendar.period_of[occasion]],)
        if (leaf.text, indices) not in self._dated:
            self._dated[leaf.text, indices] = sympy.Dummy(f"{leaf.text} {indices}")
        return self._dated[leaf.text, indices]

    def _names(self) -> tuple[dict[Any, str], dict[Any, str]]:
        text, latex = {}, {}
        for (name, indices), symbol in self._dated.items():
            text[symbol] = f"{name}[{', '.join(indices)}]" if indices else name
            latex[symbol] = _latex_name(name, indices)
        return text, latex


def _spelt(expression: Any, names: dict[Any, str]) -> str:
    """As a spec would write it."""
    return as_text(expression, names).replace("**", "^").replace("*", " * ")


def _size(expression: Any, known: dict[Any, int]) -> int:
    """Written out; sympy itself holds repeated parts once."""
    if expression not in known:
        known[expression] = 1 + sum(_size(argument, known) for argument in expression.args)
    return known[expression]


def _latex_name(name: str, indices: Sequence[str]) -> str:
    def word(text: str) -> str:
        spelt = _GREEK.get(text, text)
        if spelt in _GREEK.values() and spelt != "o":
            return f"\\{spelt}"
        safe = re.sub(r"[^\w()., \[\]+-]", "?", text).replace("_", r"\_")
        return safe if len(safe) == 1 or safe.isdigit() else rf"\mathrm{{{safe}}}"

    return f"{{{word(name)}}}" + (f"_{{{','.join(map(word, indices))}}}" if indices else "")
