"""Sizes past which msmodel refuses at once, instead of exhausting time or memory."""

from dataclasses import dataclass

from msmodel.errors import InputError, Span


@dataclass(frozen=True)
class Limit:
    what: str
    most: int

    def check(self, size: float, span: Span | None) -> None:
        if size > self.most:
            asked = f"{size:,.0f}" if size < 1e15 else "more than 10^15"
            raise InputError(f"the limit on {self.what} is {self.most:,}, and this needs {asked}", span)


SPEC_BYTES = Limit("the size of a spec file in bytes", 1_000_000)
DATA_BYTES = Limit("the size of a data file in bytes", 200_000_000)
NESTING = Limit("nesting of brackets, operations and definitions", 100)
INCLUDES = Limit("included files", 100)
STATES = Limit("states, events or columns of a grid", 200)
OCCASIONS = Limit("occasions", 5_000)
TERMS = Limit("terms in a formula", 1_000)
COEFFICIENTS = Limit("coefficients", 5_000)
LINKED_EFFECTS = Limit("hierarchical effects that one observation depends on", 2_000)
EFFECTS = Limit("random effects and other latent values", 1_000_000)
INDEX_RANGE = Limit("values in an index range", 100_000)
COMBINATIONS = Limit("summed-out combinations for one animal", 10_000)
MODELS = Limit("candidate models", 2_000)
CELLS = Limit("cells held at once", 100_000_000)
OPERATIONS = Limit("operations in a compiled model", 100_000_000)
ANIMALS = Limit("simulated animals", 5_000_000)
