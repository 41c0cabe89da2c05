"""A quantity's value, with its standard error and interval. It becomes a plain record only on its way into JSON."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

from msmodel.records import Record
from msmodel.target.quantity import Quantity, Role


class Flag(StrEnum):
    FIXED = "fixed"
    BOUNDARY = "boundary"
    NOT_ESTIMABLE = "not estimable"
    CERTAIN = "certain"  # a state that was observed


class Method(StrEnum):
    """Where an interval comes from."""

    WALD = "wald"  # or a posterior's quantiles
    PROFILE = "profile"
    SIMULATED = "simulated"  # from draws of the latent values
    WIDENED = "widened"  # by what the profiles of other estimates showed


@dataclass(slots=True)
class Estimate:
    """Without an interval both limits are None. A limit that the data leave open is infinite."""

    quantity: Quantity
    value: float
    se: float | None = None
    lower: float | None = None
    upper: float | None = None
    flag: Flag | None = None
    method: Method = Method.WALD
    narrow: bool = False  # an estimate on a boundary makes its standard error too small

    @property
    def name(self) -> str:
        return self.quantity.name

    @property
    def label(self) -> str:
        return self.quantity.label

    @property
    def role(self) -> Role:
        return self.quantity.role

    @property
    def bounds(self) -> tuple[float, float]:
        return self.quantity.bounds

    def set_interval(self, lower: float, upper: float, method: Method) -> None:
        self.lower, self.upper, self.method = float(lower), float(upper), method

    def set_fixed(self) -> None:
        self.se, self.lower, self.upper, self.flag, self.method = None, None, None, Flag.FIXED, Method.WALD

    def limits(self) -> Record:
        """A model may expect fewer animals than were seen, but there cannot have been fewer."""
        floor, ends = self.quantity.seen or -math.inf, {"lower": self.lower, "upper": self.upper}
        return {key: max(end, floor) if end is not None and math.isfinite(end) else None for key, end in ends.items()}

    def numbers(self) -> Record:
        record = {"estimate": self.value, "se": self.se, **self.limits(), "flag": self.flag and self.flag.value}
        return record if self.method is Method.WALD else record | {"interval": self.method.value}

    def record(self) -> Record:
        return {"name": self.quantity.name, "at": self.quantity.at, **self.numbers()}


@dataclass(slots=True)
class PosteriorEstimate(Estimate):
    """`value` is the mean, and `se` the standard deviation. A constant has no diagnostics."""

    median: float = math.nan
    rhat: float | None = None
    ess: float | None = None
    ess_tail: float | None = None

    def posterior_record(self) -> Record:
        summary = {"name": self.name, "at": self.quantity.at, "mean": self.value, "sd": self.se, "median": self.median}
        checks = {"ess": self.ess, "ess_tail": self.ess_tail, "rhat": self.rhat, "flag": self.flag and self.flag.value}
        return summary | self.limits() | checks


def labels(estimates: Iterable[Estimate]) -> list[str]:
    return [estimate.label for estimate in estimates]
