"""What a reduction runs over.

A reduction removes its index, and the variables that go with it. With `phi: sex + mass` and `p: site + height`:

    mean(phi over sex)   still depends on mass, since animals of either sex have many masses;
    mean(p over site)    does not depend on height, since each site has one, which is used there.

`over individual` takes every covariate of the animals along. All this goes by which combinations of levels exist,
never by how the rows of a file are arranged.
"""

import math
from dataclasses import dataclass

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.columns import Names
from msmodel.compile.context.frames import Frame
from msmodel.compile.context.variables import Variables

_CROSSED = 0.5  # two columns are crossed if more than this share of their combinations occur
_EFFECT_NODES = 21


@dataclass(frozen=True)
class Reach:
    removed: Names  # the indices, and the variables that go with them
    added: Names  # what it takes to find the values of those variables
    levels: Frame | None = None  # from the data: the indices, with the variables that are tied to them
    complete: bool = False  # every level must have a value, or else the result has none


@dataclass(frozen=True)
class Reducer:
    variables: Variables
    function: str
    over: Names
    gridded: Names  # variables whose values the spec gives
    indices: Names  # columns that the spec uses as an index, and not as a measurement
    fitted: bool  # the likelihood depends on it, so it keeps to the combinations that the data have

    def reach(self, inner: Names) -> Reach:
        """`inner` is what its body depends on."""
        variables = self.variables
        removed, added = self._of_calendar(inner)
        if "individual" in self.over:
            return self._of_individuals(inner, removed, added)
        if self.function == "at":
            from_data = frozenset(name for name in self.over if variables.is_factor(name) or name in self.indices)
        else:
            from_data = self.over - self.gridded
        from_data -= variables.made.keys() - {"part"}
        holders = [frame for frame, _ in variables.populations if from_data & frame.columns.keys()]
        if not holders:
            return Reach(removed, added)
        source = max(holders, key=lambda frame: len(inner & frame.columns.keys()))
        from_data = from_data.intersection(source.columns)
        others = inner.intersection(source.columns) - self.over - self.gridded
        tied, swallowed, finders = self._tied(source, from_data, others)
        nested = frozenset(name for name in tied | finders if source.determines(from_data, name))
        if self.function == "at":
            if not tied:
                return Reach(removed, added)
            swallowed |= nested
        levels = source.distinct(from_data | tied | finders)[0]
        levels = levels.take(~np.isnan(levels.matrix(from_data)).any(axis=1))
        complete = not self.fitted and self.function != "at" and not nested - swallowed
        return Reach(removed | swallowed, added | finders - swallowed, levels, complete)

    def _of_individuals(self, inner: Names, removed: Names, added: Names) -> Reach:
        """Each animal or site, with all its covariates. Equal ones are held once, with a weight."""
        frame, weights = self.variables.populations[0]
        free = inner - self.gridded - {"part"}
        if "cohort" in free and "cohort" not in frame:
            cohorts = [
                source.calendar.cohorts(source.frame) for source in self.variables.animals.values() if source.calendar
            ]
            frame = frame.assign({"cohort": np.concatenate(cohorts)})
        series = {need for need in free if c.unlagged(need)[0] in self.variables.series}
        columns = free & frame.columns.keys() | {c.series_row(c.unlagged(need)[0]) for need in series}
        levels, row_of = frame.distinct(columns | {"part"})
        levels = levels.assign({"individual": np.arange(levels.size), c.WEIGHT: np.bincount(row_of, weights)})
        effects = free - c.without_effects(free) if self.function in ("sum", "mean") else frozenset()
        for effect in sorted(effects):
            points, shares = np.polynomial.hermite_e.hermegauss(_EFFECT_NODES)
            levels, _ = levels.join(Frame({effect: points, c.NODE: shares / shares.sum()}))
            levels = levels.assign({c.WEIGHT: levels[c.WEIGHT] * levels[c.NODE]}).without([c.NODE])
        added |= ({"part"} & frame.columns.keys() | ({"time"} if series else set())) - self.over
        return Reach(removed | columns | series | effects, added, levels)

    def _of_calendar(self, inner: Names) -> tuple[Names, Names]:
        removed, added = set(self.over), set[str]()
        removed |= {hidden for side, hidden in (("from", c.ROW), ("to", c.COLUMN)) if side in self.over}
        if "age" in self.over:
            removed |= inner & {c.AGE_CLASS}
        if "time" in self.over and self.variables.animals:
            if inner & c.OF_INTERVALS:
                removed |= c.OF_INTERVALS
                added |= self.variables.date_keys - self.over
            if self.function == "prod":  # it follows one cohort, which ages as it goes
                removed |= {"age", "cohort", c.AGE_CLASS} - self.gridded
        elif "age" in self.over and self.function == "prod" and "interval" in inner:
            removed.add("interval")  # the steps of age are the intervals
        return frozenset(removed), frozenset(added)

    def _tied(self, source: Frame, over: Names, others: Names) -> tuple[Names, Names, Names]:
        """Of the other variables: those that keep to the data's combinations with the indices; those of them that
        are reduced along with the indices; and the further indices that it takes to find the latter's values."""
        further = self.indices.intersection(source.columns) - over
        tied, swallowed, finders = set(), set(), set[str]()
        for name in others:
            follows = source.determines(over, name)
            if name in self.indices:
                leads = all(source.determines([name], index) for index in over)
                if follows and leads:  # two names for one thing, as `group` and `sex` often are
                    swallowed.add(name)
                if follows or leads or self.fitted:
                    tied.add(name)
            elif follows:
                swallowed.add(name)
            elif further and source.determines(over | further, name):
                swallowed.add(name)
                finders |= {index for index in further if not source.determines(over, index)}
            elif c.ENTRY not in source and (key := self._crossed_key(source, over, name, others)):
                swallowed.add(name)
                finders.add(key)
        return frozenset(tied | swallowed), frozenset(swallowed), frozenset(finders)

    def _crossed_key(self, table: Frame, over: Names, name: str, others: Names) -> str:
        """The column, such as the year, in which each site has its own value of a measurement."""

        def is_crossed(column: str) -> bool:
            pairs, sizes = (
                table.distinct(over | {column})[0].size,
                (table.distinct(x)[0].size for x in (over, [column])),
            )
            return pairs > _CROSSED * math.prod(sizes)

        observed = {item.statement.name for item in self.variables.model.observations}
        keys = [
            column for column in table.columns if column not in over | observed | {name} and not c.is_hidden(column)
        ]
        keys = [key for key in keys if is_crossed(key) and (key in others or not is_crossed(name))]
        keys = [key for key in keys if table.determines(over | {key}, name) and not table.determines([key], name)]
        keys = [key for key in keys if not (is_crossed(name) and table.determines(over | {name}, key))]
        return min(keys, key=lambda key: table.distinct([key])[0].size, default="")
