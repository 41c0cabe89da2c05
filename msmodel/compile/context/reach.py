"""What a reduction runs over.

A reduction removes its index, and the variables that go with it. With `phi: sex + mass` and `p: site + height`:

    mean(phi over sex)   still depends on mass, since animals of either sex have many masses;
    mean(p over site)    does not depend on height, since each site has one, which is used there.

This goes by which combinations of levels exist, never by how the rows of a file are arranged.
"""

from dataclasses import dataclass

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.columns import Names
from msmodel.compile.context.frames import Frame
from msmodel.compile.context.variables import Variables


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
        if finders and c.ENTRY not in source:  # a total of a table's measurements is over the rows that it has
            complete = False
        return Reach(removed | swallowed, added | finders - swallowed, levels, complete)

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
        return frozenset(tied | swallowed), frozenset(swallowed), frozenset(finders)
