"""Goodness of fit of the time-dependent model: Cormack-Jolly-Seber for one state (Burnham et al. 1987, Pradel 1993),
Jolly-Movement for several (Pradel, Wintrebert and Gimenez 2003). The tests need the data alone."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from msmodel.analysis.contingency import Component, independence, mixture, pool_ends, pool_smallest
from msmodel.data.dataset import Dataset
from msmodel.data.formats.events import NOT_SAMPLED
from msmodel.data.histories import Histories
from msmodel.errors import InputError, Kind, Note, listing, nearest, plural
from msmodel.language import syntax as s
from msmodel.language.options import Options
from msmodel.model.candidates import Candidate

ONE_STATE = ("3.SR", "3.SM", "2.CT", "2.CL")
SEVERAL_STATES = ("3G.SR", "3G.SM", "WBWA", "M.ITEC", "M.LTEC")
GOF_OPTIONS = ("", "pool ignore without by")
_SIGNED = ("3.SR", "2.CT")
_TRANSIENCE = "newly marked animals are seen again less than others, as with transients; try survival by `age(0, 1..)`"
_HETEROGENEITY = (
    "when animals are next seen depends on their past, as with lasting differences in detection; try hidden classes"
)
_MEANINGS = {
    "3.SR": _TRANSIENCE,
    "3.SR-": "newly marked animals are seen again more than others; survival or detection may fall with age",
    "2.CT": "an animal just caught is less likely to be caught next time (trap-shyness); try a trap-dependence model",
    "2.CT-": (
        "an animal just caught is more likely to be caught next time (trap-happiness); try a trap-dependence model"
    ),
    "3G.SR": (
        "newly marked animals and others differ in being seen again, as with transients; try survival by `age(0, 1..)`"
    ),
    "WBWA": "where an animal goes depends on where it was before (memory); try states that hold the previous site",
    "M.ITEC": "being caught changes the chance of being caught next time (trap-dependence)",
    **dict.fromkeys(("3.SM", "3G.SM", "2.CL", "M.LTEC"), _HETEROGENEITY),
}


@dataclass
class Releases:
    """Every release of an animal. States count from 1; `previous` is 0 for a new animal, and `next` for never."""

    occasion: np.ndarray
    state: np.ndarray
    previous: np.ndarray
    next: np.ndarray
    next_occasion: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, states: np.ndarray, counts: np.ndarray, removed: np.ndarray) -> "Releases":
        animal, occasion = np.nonzero(states)
        state = states[animal, occasion]
        again = np.append(animal[1:] == animal[:-1], False)[: len(animal)]
        previous, following = np.roll(state * again, 1), np.roll(state, -1) * again
        released = again | ~removed[animal]
        return cls(
            *(
                a[released]
                for a in (occasion, state, previous, following, np.roll(occasion, -1) * again, counts[animal])
            )
        )

    def table(self, chosen: np.ndarray, rows: Any, columns: Any, shape: tuple[int, int]) -> np.ndarray:
        cells = (np.asarray(rows, int) * shape[1] + np.asarray(columns, int))[chosen]
        return np.bincount(cells, self.counts[chosen], shape[0] * shape[1]).reshape(shape)


def _one_state(r: Releases, occasions: int) -> Iterator[tuple[str, int, int, Component]]:
    new, again = r.previous == 0, r.next > 0
    for i in range(1, occasions - 1):
        here, wait, passing = r.occasion == i, r.next_occasion - i - 1, (r.occasion <= i) & (r.next_occasion > i)
        yield "3.SR", i, 0, independence(r.table(here, new, ~again, (2, 2)))
        yield "3.SM", i, 0, independence(pool_ends(r.table(here & again, new, wait, (2, occasions - i - 1))))
        if i < occasions - 2:
            yield "2.CT", i, 0, independence(r.table(passing, here, wait > 0, (2, 2)))
        if i < occasions - 3:
            yield (
                "2.CL",
                i,
                0,
                independence(pool_ends(r.table(passing & (wait > 0), here, wait - 1, (2, occasions - i - 2)))),
            )


def _several_states(r: Releases, occasions: int, states: int) -> Iterator[tuple[str, int, int, Component]]:
    old, again = r.previous > 0, r.next > 0
    for i in range(1, occasions - 1):
        wait, later = r.next_occasion - i - 1, occasions - i - 1
        for state in range(1, states + 1):
            here = (r.occasion == i) & (r.state == state)
            yield "3G.SR", i, state, independence(r.table(here, old, ~again, (2, 2)))
            yield (
                "WBWA",
                i,
                state,
                independence(pool_smallest(r.table(here & old & again, r.previous - 1, r.next - 1, (states, states)))),
            )
            tables = [
                r.table(here & again, old, wait * states + r.next - 1, (2, later * states)),
                r.table(here & old, r.previous - 1, ~again, (states, 2)),
                *(
                    r.table(here & old & (r.next == j), r.previous - 1, wait, (states, later))
                    for j in range(1, states + 1)
                    if later > 1
                ),
            ]
            parts = [independence(pool_smallest(table)) for table in tables]
            yield (
                "3G.SM",
                i,
                state,
                Component(sum(part.statistic for part in parts), sum(part.df for part in parts), "sum"),
            )
        passing, row = (r.occasion <= i) & (r.next_occasion > i), r.state - 1 + states * (r.occasion == i)
        if i < occasions - 2:
            yield (
                "M.ITEC",
                i,
                0,
                mixture(r.table(passing, row, r.next - 1 + states * (wait > 0), (2 * states, 2 * states)), states),
            )
        if i < occasions - 3:
            table = r.table(
                passing & (wait > 0), row, (wait - 1) * states + r.next - 1, (2 * states, (later - 1) * states)
            )
            yield "M.LTEC", i, 0, mixture(table, states)


def why_untestable(candidate: Candidate, dataset: Dataset) -> str:
    """What keeps the tests from these data, or nothing. They need the recaptures of one open population."""
    histories = dataset.histories
    if histories is None:
        return "tables"
    if len(dataset.parts) > 1:
        return "several sets of histories"
    if histories.visits:
        return "repeated visits"
    if histories.format in ("known-fate", "nest"):
        return "known fates"
    if (
        histories.recovery is not None
        and ((histories.events > 0) & (histories.events != histories.recovery)).sum(axis=1).max() < 2
    ):
        return "dead recoveries alone"
    if any(condition.on == "first_occasion" for condition in candidate.each(s.Conditioning)):
        return "sites or known individuals"
    if not any(block.kind == "transition" for block in candidate.each(s.StepBlock)) and candidate.each(s.StepBlock):
        return "a closed population"
    return ""


def tested_states(histories: Histories, options: Options, notes: list[Note]) -> tuple[np.ndarray, list[str]]:
    """The state of every animal on every occasion, from 1, after pooling and ignoring events; and the states' names."""
    codes = histories.codes[1:]
    pools = [list(codes) if option.words == ("all",) else list(option.words) for option in options.each("pool")]
    ignored = options.words("ignore")
    for name, named in (("pool", [code for pool in pools for code in pool]), ("ignore", ignored)):
        for code in named:
            if code not in codes or named.count(code) > 1:
                why = "is named twice" if code in codes else f"is not a sighting; those are {listing(codes)}"
                raise InputError(f"`{code}` {why}", options.span(name))
    if histories.recovery is not None:
        ignored.append(histories.codes[histories.recovery])
        message = "the tests use the live encounters alone; `--bootstrap` tests the recoveries too"
        notes.append(Note(Kind.FIT_TEST, message))
    for code in (histories.codes[event] for event in histories.terminal_events()):
        if code not in ignored and not any(code in option.words for option in options.each("pool")):
            ignored.append(code)
            message = f"no animal is seen after event `{code}`, so the tests take it as a death and leave it out"
            notes.append(Note(Kind.FIT_TEST, f"{message}; `--pool {code}` keeps it as a state"))
    present = [
        code for position, code in enumerate(codes, 1) if code not in ignored and (histories.events == position).any()
    ]
    pool_of = {
        code: " ".join(c for c in next((pool for pool in pools if code in pool), [code]) if c in present)
        for code in present
    }
    names = list(dict.fromkeys(pool_of.values()))
    numbers = np.array([0, *(names.index(pool_of[code]) + 1 if code in pool_of else 0 for code in codes), 0, 0])
    return numbers[histories.events][:, : len(histories.shown_occasions)], names


def _groups(histories: Histories, options: Options) -> dict[str, np.ndarray]:
    columns, names = histories.table.columns, options.words("by") or ["group"]
    for name in (name for name in names if name != "none" or name in columns):
        if name not in columns:
            raise InputError(f"the histories have no column `{name}`{nearest(name, columns)}", options.span("by"))
        if columns[name].problems:
            raise InputError(columns[name].problems)
    texts = [columns[name].texts() for name in names if name in columns] or [["all"] * len(histories)]
    labels = np.array([" ".join(parts) for parts in zip(*texts, strict=True)])
    if names == ["group"] and len(histories.group_labels) > 1:
        labels = np.array(histories.group_labels)[columns["group"].values.astype(int) - 1]
        return {label: labels == label for label in dict.fromkeys(histories.group_labels) if label in labels}
    return {label: labels == label for label in np.unique(labels).tolist()}


def m_array(histories: Histories, options: Options) -> list[dict[str, Any]]:
    """Releases by occasion and state, with when and where each was next seen."""
    states, names = tested_states(histories, options, [])
    labels, size = histories.shown_occasions, len(names)
    heads = [label + (f" ({name})" if size > 1 else "") for label in labels for name in names]
    records = []
    groups = _groups(histories, options)
    for group, members in groups.items():
        r = Releases.of(states[members], histories.counts[members], histories.removed[members])
        columns = np.where(r.next > 0, r.next_occasion * size + r.next - 1, len(heads))
        table = (
            r.table(r.occasion >= 0, r.occasion * size + r.state - 1, columns, (len(heads), len(heads) + 1))
            .astype(int)
            .tolist()
        )
        for row, counts in enumerate(table[: len(heads) - size]):
            later = {head: counts[c] if c // size > row // size else None for c, head in enumerate(heads) if c >= size}
            records.append(
                ({"group": group} if len(groups) > 1 else {})
                | {"release": heads[row], "released": sum(counts), **later, "never": counts[-1]}
            )
    return records


def _summed(components: list[dict[str, Any]]) -> dict[str, Any]:
    from scipy.special import chdtrc

    statistic, df = sum(c["statistic"] for c in components), sum(c["df"] for c in components)
    return {"statistic": float(statistic), "df": df, "p": float(chdtrc(df, statistic)) if df else None}


def _test(name: str, components: list[dict[str, Any]]) -> dict[str, Any]:
    of_test = [component for component in components if component["test"] == name]
    signed = sum(c["signed"] for c in of_test) / math.sqrt(len(of_test)) if name in _SIGNED and of_test else None
    return {"name": name, **_summed(of_test), "signed": signed}


def goodness_of_fit(histories: Histories, options: Options, notes: list[Note]) -> dict[str, Any]:
    states, names = tested_states(histories, options, notes)
    tests = ONE_STATE if len(names) < 2 else SEVERAL_STATES
    left_out = [name.upper() for name in options.words("without")]
    for name in left_out:
        if name not in tests:
            raise InputError(
                f"`{name}` is not a test of these data; they are {listing(tests)}", options.span("without")
            )
    components, by_group = [], []
    groups = _groups(histories, options)
    for group, members in groups.items():
        # An occasion on which the whole group went unsampled is skipped; an animal with a gap of its own is left out.
        unsampled = histories.events[members, : states.shape[1]] < 0
        unsampled &= np.arange(states.shape[1]) > histories.first[members, None]
        kept = ~unsampled.any(axis=0) | states[members].any(axis=0)
        whole = ~(unsampled & kept).any(axis=1) | (histories.events[members] != NOT_SAMPLED).all(axis=1)
        if not whole.all():
            message = (
                "the tests leave out"
                f" {plural(histories.counts[members][~whole].sum(), 'animal')} with unsampled occasions"
            )
            notes.append(Note(Kind.FIT_TEST, message))
        r = Releases.of(
            states[members][whole][:, kept], histories.counts[members][whole], histories.removed[members][whole]
        )
        labels = np.array(histories.shown_occasions)[kept].tolist()
        of_group = []
        for test, i, state, part in (
            _one_state(r, len(labels)) if tests is ONE_STATE else _several_states(r, len(labels), len(names))
        ):
            at = {
                "test": test,
                "group": group,
                "occasion": int(labels[i]) if labels[i].isdecimal() else labels[i],
                "state": names[state - 1] if state else None,
            }
            signed = part.sign * math.sqrt(part.statistic) + 0.0 if test in _SIGNED else None
            of_group.append(at | _summed([vars(part)]) | {"signed": signed, "method": part.method})
        components += sorted(of_group, key=lambda component: tests.index(component["test"]))
        by_group += [{"group": group, **_test(name, of_group)} for name in tests]
    totals: list[dict[str, Any]] = [_test(name, components) | {"counted": name not in left_out} for name in tests]
    overall = _summed([total for total in totals if total["counted"]])
    failed = [total for total in totals if total["counted"] and total["df"] and total["p"] < 0.05]
    advice = [f"{t['name']} fails: {_MEANINGS[t['name'] + '-' * ((t['signed'] or 0) < 0)]}." for t in failed]
    return {
        **overall,
        "chat": overall["statistic"] / overall["df"] if overall["df"] else None,
        "tested": "CJS" if tests is ONE_STATE else "JMV",
        "states": names,
        "tests": totals,
        "groups": by_group,
        "components": components,
        "m_array": m_array(histories, options),
        "advice": advice,
    }
