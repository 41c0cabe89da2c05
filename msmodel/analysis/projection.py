"""The fate of a cohort by age and stage, its age-by-stage matrix, its life expectancy, and what it ever reaches."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from msmodel.analysis.basis import Basis
from msmodel.compile.model import Cohort
from msmodel.errors import InputError, Note, listing, nearest
from msmodel.inference.estimate import Flag
from msmodel.language.options import Options
from msmodel.model.arrows import attributes_of
from msmodel.records import Record
from msmodel.target.quantity import Quantity, Role

SINGLE, REPEATABLE = "size years cohort age start", "at pool by without dead"
_FOR_EVER = 1e4  # occasions; such a life only shows how near the optimiser came to a survival of 1
_CELLS_AT_ONCE = 5_000_000


def project(basis: Basis, options: Options, notes: list[Note]) -> dict[str, Any]:
    cohorts = basis.compiled.cohorts(options, notes)
    attributes = attributes_of(cohorts.part.states)
    known = [name for name, _ in cohorts.part.states.attributes]
    for name in options.words("pool"):
        if name not in known:
            raise InputError(f"`{name}` is not an attribute of the states{nearest(name, known)}", options.span("pool"))
    pooled = [
        " ".join(stated[name] for name in options.words("pool") if name in stated) or state
        for state, stated in attributes.items()
    ]
    size = next(iter(options.numbers("size")), 1.0)
    if size <= 0:
        raise InputError("`size` is the number of animals at the start, above 0", options.span("size"))
    years = options.whole("years", len(cohorts.histories.intervals) - cohorts.occasion)
    tables: dict[str, list[Record]] = {"fate": [], "matrix": [], "summary": []}
    for at, members in cohorts.split_by([name for name in options.words("by") if name not in known]):
        cohort = cohorts.cohort(members, years)
        alive = ~_dead(cohorts.states, cohort.pattern, options)
        splits = [name for name in options.words("by") if name in known]
        origins = [tuple(stated.get(name, "-") for name in splits) for stated in attributes.values()]
        for origin in dict.fromkeys(itertools.compress(origins, cohort.possible_starts)):
            fate = _Fate(cohort, np.array([other == origin for other in origins]), pooled, alive, years, size)
            for table, record in fate.records(basis):
                tables[table].append(record | {"at": at | dict(zip(splits, origin, strict=True)) | record["at"]})
    return {
        "size": size,
        "cohort": cohorts.histories.periods[cohorts.occasion],
        "without": options.words("without"),
        **tables,
    }


def _dead(states: tuple[str, ...], pattern: np.ndarray, options: Options) -> np.ndarray:
    """The state called `dead`, or else the last, with those that lead nowhere else, such as newly dead."""
    named = options.words("dead") or [state for state in states if state.casefold() == "dead"] or [states[-1]]
    dead = np.isin(states, named)
    if dead.sum() < len(set(named)) or pattern[dead][:, ~dead].any():
        raise InputError(
            f"name the states that count as dead with `dead`, among {listing(states)}; none may lead back to life",
            options.span("dead"),
        )
    return dead if "dead" in options else dead | ~pattern[:, ~dead].any(axis=1)


class _Fate:
    def __init__(
        self, cohort: Cohort, origin: np.ndarray, pooled: list[str], alive: np.ndarray, years: int, size: float
    ) -> None:
        self.cohort, self.origin, self.alive, self.years, self.size = cohort, origin, alive, years, size
        self.stages = list(dict.fromkeys(pooled))
        self.member = np.array([[stage == pool for stage in self.stages] for pool in pooled], dtype=float)
        self.living = [position for position in range(len(self.stages)) if self.member[alive, position].any()]

    def _visits(self, start: np.ndarray, matrices: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Occasions spent in each state until the first step outside a set, and the chance of that step into each.

        The last matrix holds for ever after, which a geometric series sums.
        """
        visits, arrived, now = np.zeros_like(start), start * ~inside, start * inside
        for moves in self.cohort.moves.T[:-1]:
            visits += now
            after = (now[..., None, :] @ matrices[:, moves])[..., 0, :]
            arrived, now = arrived + after * ~inside, after * inside
        last = matrices[:, self.cohort.moves[:, -1]]
        kept = np.eye(len(inside)) - last * inside * inside[:, None] * (1 - 1e-13)
        tail = np.linalg.solve(kept.swapaxes(-1, -2), now[..., None])[..., 0]
        return (visits + tail).sum(axis=1), (arrived + (tail[..., None, :] @ last)[..., 0, :] * ~inside).sum(axis=1)

    def _values(self, points: np.ndarray) -> np.ndarray:
        cohort, member = self.cohort, self.member
        start, matrices = cohort.shares(points) * self.origin, np.maximum(cohort.matrices(points), 0)
        share = start.sum(axis=(1, 2))[:, None]
        numbers, flows, now = [start.sum(axis=1) @ member], [], start
        for moves in cohort.moves.T[: self.years]:
            flow = now[..., None] * matrices[:, moves]
            now = flow.sum(axis=2)
            flows.append(member.T @ flow.sum(axis=1) @ member / np.maximum(numbers[-1], 1e-300)[..., None])
            numbers.append(now.sum(axis=1) @ member)
        visits = self._visits(start, matrices, self.alive)[0] / share
        visits = np.where(visits > 1e9, np.inf, visits)
        targets = [member[:, stage] > 0 for stage in self.living]
        ever = (
            np.column_stack([self._visits(start, matrices, self.alive & ~t)[1][:, t].sum(axis=1) for t in targets])
            / share
        )
        by_stage = np.column_stack([visits[:, target].sum(axis=1) for target in targets])
        parts = [
            np.stack(numbers, axis=1) * self.size,
            np.stack(flows, axis=1),
            visits.sum(axis=1) - 1,
            by_stage,
            np.minimum(ever, 1),
        ]
        return np.column_stack([part.reshape(len(points), -1) for part in parts])

    def values(self, points: np.ndarray) -> np.ndarray:
        step = max(1, _CELLS_AT_ONCE // (self.cohort.moves.size * len(self.alive) ** 2))
        return np.concatenate([self._values(points[begin : begin + step]) for begin in range(0, len(points), step)])

    def records(self, basis: Basis) -> Iterator[tuple[str, Record]]:
        ages = [int(age) if age.is_integer() else age for age in self.cohort.ages[: self.years + 1]]
        stages, living = self.stages, [self.stages[position] for position in self.living]
        labels = [("fate", "number", {"age": age, "state": stage}, self.size) for age in ages for stage in stages]
        labels += [
            ("matrix", "transition", {"age": age, "from": a, "to": b}, 1.0)
            for age in ages[:-1]
            for a in stages
            for b in stages
        ]
        labels += [("summary", "life expectancy", {}, np.inf)]
        labels += [
            ("summary", name, {"state": stage}, top)
            for name, top in (("occasions in", np.inf), ("ever reaches", 1.0))
            for stage in living
        ]
        quantities = [Quantity(name, Role.DERIVED, at, [], (0.0, top)) for _, name, at, top in labels]
        estimates = basis.of_function(self.values, quantities)
        # What stays the same at other parameter values is fixed by the structure, and not on a boundary.
        nearby = self.values(
            np.clip(basis.point, -3, 3) + np.random.default_rng(0).normal(0, 0.1, (2, len(basis.point)))
        )
        structural = np.isclose(nearby[0], nearby[1], rtol=1e-11, atol=0)
        for (table, _, at, _), estimate, is_fixed in zip(labels, estimates, structural, strict=True):
            if is_fixed and basis.point.size:
                estimate.set_fixed()
            elif table == "summary" and estimate.flag is Flag.NOT_ESTIMABLE and estimate.value > _FOR_EVER:
                estimate.value = np.inf
            if table != "matrix" or (at["from"] in living and at["to"] in living and (estimate.value or not is_fixed)):
                yield table, estimate.record()
