"""What the width of the prior on a first value adds to a deviance, once that value is integrated out.

The states of a series vary by about 0.5. Under `x[first] ~ normal(5, 1000)`, their range has about one chance in
2,000, which adds 2 log(2,000) = 15 to the deviance. Models with the same first values pay alike. Against a model
without them, that is a handicap which the user chose, and not the data.
"""

from dataclasses import dataclass

import numpy as np

from msmodel.inference.estimate import Estimate
from msmodel.tape import symbolic
from msmodel.target.target import Target

_VAGUE = 10.0  # how many times wider than the states' own range a prior is, before it counts


@dataclass(frozen=True)
class FirstValues:
    priors: tuple[str, ...] = ()
    count: int = 0
    handicap: float = 0.0  # in deviance

    @classmethod
    def of(cls, target: Target, point: np.ndarray, estimates: list[Estimate]) -> "FirstValues":
        handicap = 0.0
        for values, log_densities in target.coordinates.firsts:
            names = {e.name for e in estimates if not set(e.quantity.nodes).isdisjoint(values.tolist())}
            states = np.array([(e.value, e.se or 0.0) for e in estimates if e.name in names]).reshape(-1, 2)
            if len(states) and (variance := states[:, 0].var() + np.median(states[:, 1]) ** 2) > 0:
                logs = target.program(log_densities).values(point) + np.log(variance) / 2 + symbolic.LOG_ROOT_2PI
                handicap -= 2 * logs[abs(logs) > np.log(_VAGUE)].sum()
        priors = sorted(text for name, text in target.coordinates.descriptions if name in target.traits.first_values)
        return cls(tuple(priors), sum(len(values) for values, _ in target.coordinates.firsts), float(handicap))

    def is_like(self, other: "FirstValues") -> bool:
        return (self.priors, self.count) == (other.priors, other.count)
