"""The discrete values behind a table's columns: the levels that each has, and how far it is summed."""

from dataclasses import dataclass

import numpy as np

from msmodel import limits
from msmodel.compile.context.columns import Names, is_hidden, unlagged
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame, match, stack
from msmodel.compile.likelihood.covariates.marginalise import count_limits
from msmodel.compile.likelihood.covariates.observations import Observed, categories, require_known
from msmodel.compile.likelihood.tables.transitions import highest_value, longest_sum, previous, years_of
from msmodel.data.cells.header import fold
from msmodel.errors import InputError
from msmodel.model.chains import Chain
from msmodel.model.distributions import Distribution
from msmodel.target.tuning import Tuning

SEASONS = ("year", "yr", "season", "period", "session", "primary")  # what a column of times may be called
# Without `upto`, a chain's sum is widened to this count, or until the largest that was seen is this share of it.
_CHAIN_REACH, _LEAST_SEEN = 150, 0.1


@dataclass(frozen=True)
class Summed:
    distribution: Distribution
    keys: list[str]  # the columns that its indices need
    levels: Frame  # one row for each level with data, with all that its distribution needs
    values: np.ndarray
    is_cut: bool  # it could take higher values
    most: float = np.inf  # its sum is not widened past this

    @property
    def name(self) -> str:
        return self.distribution.statement.name

    @property
    def units(self) -> Frame:
        """The levels that are summed out apart from each other. All the years of a chain's site go together."""
        if not isinstance(self.distribution, Chain):
            return self.levels.select(self.keys)
        return self.levels.distinct(set(self.keys) - {self.distribution.index.name})[0]

    def level_of(self, frame: Frame) -> np.ndarray:
        return match(frame.matrix(self.keys), self.levels.matrix(self.keys))


def mentioned(evaluator: Evaluator, distribution: Distribution) -> Names:
    return evaluator.scope.all_needs(distribution.expressions).intersection(evaluator.model.summed)


def find_summed(evaluator: Evaluator, observed: list[Observed], tuning: Tuning) -> dict[str, Summed]:
    """Each before those that its distribution uses."""
    model, scope, found = evaluator.model, evaluator.scope, {}
    for name in (name for name in model.order if name in model.summed):
        distribution = model.summed[name]
        users = [item for item in observed if name in model.reached_from(mentioned(evaluator, item.distribution))]
        if not users:
            raise InputError(
                f"`{name}` is summed out, but no column of a table depends on it", distribution.statement.span
            )
        above = [model.summed[other] for other in model.reached_from([name]) if other in model.summed]
        keys = sorted(scope.all_needs(distribution.statement.indices))
        needs = scope.all_needs((e for d in above for e in (*d.expressions, *d.statement.indices)), wide=True)
        needs -= {*model.summed, *map(previous, model.chains.values())}
        for item in users:
            for need in sorted(needs - item.frame.columns.keys()):
                if need not in evaluator.variables.made or need in keys:
                    raise _lacks_column(name, need, item)
            require_known(evaluator, item.source, item.rows if item.rows.size else np.arange(len(item.table)), needs)
        if isinstance(distribution, Chain):
            found[name] = _chain(evaluator, distribution, keys, needs, users, tuning)
            continue
        levels = stack([(item.frame if item.rows.size else item.source.frame).select(needs) for item in users])
        levels = levels.distinct(needs)[0].sorted(keys)
        for need in sorted(
            need for need in levels.columns if not is_hidden(need) and not levels.determines(keys, need)
        ):
            raise _cannot_vary(distribution, keys, need)
        found[name] = _with_values(evaluator, distribution, keys, levels, users, tuning)
    return found


def _lacks_column(name: str, column: str, item: Observed) -> InputError:
    seasons = [other for other in item.table.columns if column == "time" and fold(other) in SEASONS]
    advice = f"add `{{ rename {seasons[0]} = time }}` to this line" if seasons else "`rename` gives one that name"
    message = f"`{name}` needs a column `{column}`, which {item.table.sheet.name} lacks; {advice}"
    return InputError(message, item.table.declared)


def _cannot_vary(distribution: Distribution, keys: list[str], column: str) -> InputError:
    message = f"`{distribution.statement.name}` has one value for each {' and '.join(keys)}, so its distribution"
    return InputError(f"{message} cannot vary with `{column}`", distribution.statement.span)


def _chain(
    evaluator: Evaluator, chain: Chain, keys: list[str], needs: Names, users: list[Observed], tuning: Tuning
) -> Summed:
    """It runs through every year at each site that has data. Its covariates are look-ups, which need only those."""
    statement, index = chain.statement, chain.index.name
    rows = stack([(item.frame if item.rows.size else item.source.frame).select(needs) for item in users])
    of_site = [key for key in keys if key != index]
    for need in sorted(needs - {index}):
        if need in rows and not rows.determines(of_site, need):
            raise _cannot_vary(chain, keys, unlagged(need)[0])
    levels, _ = rows.distinct(needs - {index})[0].sorted(of_site).join(Frame({index: years_of(evaluator, chain)}))
    high, largest = highest_value(evaluator, chain), max(item.frame[item.name].max(initial=0) for item in users)
    # Each value costs much more than in a single sum, so the first guess is closer.
    guess = int(min(high, statement.upto or 1.5 * largest + 20))
    most = longest_sum(evaluator, chain, levels, guess)
    last = min(high, most, statement.upto or tuning.supports.get(statement.name) or guess)
    widest = min(most, max(_CHAIN_REACH, largest / _LEAST_SEEN))
    return Summed(chain, keys, levels, np.arange(last + 1.0), last < high, widest)


def _with_values(
    evaluator: Evaluator,
    distribution: Distribution,
    keys: list[str],
    levels: Frame,
    users: list[Observed],
    tuning: Tuning,
) -> Summed:
    statement = distribution.statement
    if distribution.family.name == "categorical":
        return Summed(distribution, keys, levels, categories(evaluator, distribution), False)
    low, high = count_limits(evaluator, distribution)
    largest = max(item.frame[item.name].max(initial=0) for item in users)
    # Without `upto` this is a first guess, which inference/accuracy.py proves enough at the estimates, or widens.
    last = statement.upto or tuning.supports.get(statement.name) or int(low + 3 * largest + 20)
    limits.COMBINATIONS.check(min(high, last) - low + 1, statement.span)
    return Summed(distribution, keys, levels, np.arange(low, min(high, last) + 1), last < high)


def with_values(frame: Frame, unknowns: list[Summed]) -> tuple[Frame, np.ndarray]:
    origin = np.arange(frame.size)
    for unknown in unknowns:
        frame, inner = frame.join(Frame({unknown.name: unknown.values}))
        origin = origin[inner]
    return frame, origin
