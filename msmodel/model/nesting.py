"""`nesting_period = 25`, which gives a model of nests its `success`."""

from msmodel.errors import InputError
from msmodel.language import syntax as s
from msmodel.language.spec import in_library
from msmodel.model.graph import Model


def nesting_period(model: Model) -> int | None:
    """In days, if the spec states one beside a structure that reports `survival`."""
    definition, survival = model.definitions.get("nesting_period"), model.derived.get("survival")
    if definition is None or survival is None or "S" not in {use.name for use in s.mentions(survival.expr)}:
        return None
    days = definition.values[0]
    if len(definition.values) > 1 or not isinstance(days, s.Number) or days.value % 1 or not 1 <= days.value <= 1000:
        raise InputError("`nesting_period` is a whole number of days, as in `nesting_period = 25`", days.span)
    return int(days.value)


def add_success(model: Model) -> None:
    """As `derive success = prod(S ^ interval over age = 0..24)`, unless the spec has that name for something else."""
    if not any(in_library(step.span) for step in model.steps) or (days := nesting_period(model)) is None:
        return
    if "success" not in model.variables and not model.meaning("success"):
        span = model.definitions["nesting_period"].span
        daily = s.Call("^", (s.Name("S", span=span), s.Name("interval", span=span)), span=span)
        ages = s.Spread("age", (s.Levels("0", str(days - 1), span=span),), span=span)
        model.derived["success"] = s.Derive("success", s.Reduction("prod", daily, (ages,), span=span), span=span)
