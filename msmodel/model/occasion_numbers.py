"""Dates that head the columns label the occasions, except for a spec that counts them, as `time(2..4)` does."""

from dataclasses import replace

from msmodel.data.dataset import Dataset
from msmodel.language import syntax as s
from msmodel.language.options import as_number
from msmodel.model.candidates import Candidates
from msmodel.model.spec_models import expressions_in

_OCCASIONS = ("time", "cohort")


def number_occasions(dataset: Dataset, candidates: Candidates) -> Dataset:
    """The choice is one for all the candidates, so that their estimates can be averaged. Parts line up by date."""
    histories = dataset.parts.get("")
    if histories is None or not histories.origin.dated:
        return dataset
    statements = (statement for candidate in candidates.models.values() for statement in candidate.statements)
    columns = (table.columns[name] for table in dataset.tables for name in _OCCASIONS if name in table.columns)
    if not any(map(_counts_occasions, statements)) and all(column.labels is not None for column in columns):
        return dataset
    numbers = tuple(str(number + 1) for number in range(len(histories.occasions)))
    return replace(dataset, parts={"": replace(histories, occasions=numbers)})


def _counts_occasions(statement: s.Statement) -> bool:
    if isinstance(statement, s.Setting):
        cohorts = [word for option in statement.options if option.name == "cohort" for word in option.words]
        return any(as_number(word) is not None for word in cohorts)
    nodes = [node for expr in expressions_in(statement) if expr for node in s.walk(expr)]
    spreads = [spread for node in nodes if isinstance(node, s.Reduction) for spread in node.over]
    spreads += statement.grid if isinstance(statement, s.Derive) else ()
    selectors = [node for node in nodes if isinstance(node, s.Selector) and node.name in _OCCASIONS]
    levels = [level for spread in spreads if spread.name in _OCCASIONS for level in spread.levels]
    levels += [level for selector in selectors for members in selector.classes for level in members]
    if any(as_number(level.low or level.high or "") is not None for level in levels):
        return True
    calls = [node for node in nodes if isinstance(node, s.Call) and node.function != "factor"]
    numbers = [argument for call in calls for argument in call.arguments]
    numbers += statement.values if isinstance(statement, s.Definition) else ()
    return any(isinstance(number, s.Name) and number.name in _OCCASIONS for number in numbers)
