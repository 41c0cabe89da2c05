"""A plain forward algorithm in logarithms, one animal at a time, and random models to try it on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, special, stats

# For each family: how a spec writes it, and scipy's distribution from `a`, which differs by state, and `b`.
FAMILIES = {
    "normal(a, b)": lambda a, b: stats.norm(a, b),
    "lognormal(a, b)": lambda a, b: stats.lognorm(b, scale=np.exp(a)),
    "gamma(b, a)": lambda a, b: stats.gamma(b, scale=1 / a),
    "poisson(40 * a)": lambda a, b: stats.poisson(40 * a),
    "negbinomial(a, b)": lambda a, b: stats.nbinom(b, b / (a + b)),
    "binomial(6, a / 4)": lambda a, b: stats.binom(6, a / 4),
    "normal(a, b) truncated(0, )": lambda a, b: stats.truncnorm(-a / b, np.inf, a, b),
}


def log_density(law, x):
    return law.logpmf(x) if hasattr(law.dist, "pmf") else law.logpdf(x)


def log_forward(start, moves, emissions):
    """`emissions` are logarithms, by occasion and state; `moves` has one matrix fewer."""
    with np.errstate(divide="ignore"):
        alpha = np.log(start) + emissions[0]
        for move, emission in zip(moves, emissions[1:], strict=True):
            alpha = special.logsumexp(alpha[:, None] + np.log(np.maximum(move, 0)), axis=0) + emission
    return special.logsumexp(alpha)


@dataclass
class RandomModel:
    """Hidden living states and `dead`, with rates that rise with a covariate, and a measurement."""

    rates: np.ndarray
    start: np.ndarray
    p: np.ndarray
    a: np.ndarray
    family: str
    intervals: np.ndarray
    b: float = 1.3
    slope: float = 0.4

    @classmethod
    def draw(cls, random, family):
        living = random.integers(2, 5)
        rates = np.exp(random.normal(-1.5, 1.5, (living + 1, living + 1))) * (random.random((living + 1,) * 2) < 0.7)
        rates[:, -1] = random.uniform(0.02, 0.3, living + 1)
        rates[-1] = 0
        np.fill_diagonal(rates, 0)
        start, (p, a) = random.dirichlet(np.ones(living)), random.uniform([[0.3], [0.3]], [[0.9], [3.5]], (2, living))
        return cls(rates, start, p, a, family, random.choice([0.25, 1, 1.5, 4], 5))

    def moves(self, x):
        rates = self.rates * np.exp(self.slope * x)
        return [linalg.expm((rates - np.diag(rates.sum(axis=1))) * interval) for interval in self.intervals]

    def data(self, random, animals=40):
        """With counts, removals, occasions that were not sampled, and encounters that lack a value."""
        rows, law = [], FAMILIES[self.family]
        for _ in range(animals):
            x, first, state = random.integers(3) - 1, random.integers(6), random.choice(len(self.p), p=self.start)
            history, values = ["0"] * 6, [np.nan] * 6
            for t in range(first, 6):
                if t > first and random.random() < 0.1:
                    history[t] = "."
                elif t == first or random.random() < np.append(self.p, 0)[state]:
                    history[t] = "1"
                    values[t] = law(self.a[state], self.b).rvs(random_state=random) if random.random() < 0.8 else np.nan
                if t < 5:
                    state = random.choice(len(self.rates), p=np.maximum(self.moves(x)[t][state], 0))
            rows.append(["".join(history), random.choice([1, 1, 3, -2]), x, *values])
        return pd.DataFrame(rows, columns=["ch", "count", "x", *(f"y{n}" for n in range(1, 7))])

    def spec(self):
        """With every value free, and `given`."""
        states = [f"s{n}" for n in range(len(self.p))] + ["dead"]

        def by_state(values, side="from"):
            return " + ".join(
                f"{value!r} * {side}({state})" for value, state in zip(values.tolist(), states[:-1], strict=True)
            )

        cells = [(states[i], states[j], self.rates[i, j].item()) for i, j in np.argwhere(self.rates)]
        return f"""histories "h.csv" {{ intervals {", ".join(map(str, self.intervals))}; series y = y1..y6 }}
        states {", ".join(states)}; events 0, 1
        initial {{ {" ".join(map(repr, self.start[:-1].tolist()))} * }}
        transition life rates {{ {"; ".join(f"{i} -> {j}: q" for i, j, _ in cells)} }}
        event {{ living -> 1: p }}
        y ~ {self.family}
        q: from:to + x; p: from; a: from; link a = log
        given q = exp({self.slope} * x) * ({" + ".join(f"{rate!r} * from({i}) * to({j})" for i, j, rate in cells)})
        given p = {by_state(self.p)}
        given a = {by_state(self.a)}
        {f"given b = {self.b}" if "b" in self.family.partition("(")[2] else ""}
        """

    def log_likelihood(self, row):
        history, values = row.ch, row[3:].to_numpy(float)
        first, last = history.index("1"), history.rindex("1") if row["count"] < 0 else 5
        p, emissions = np.append(self.p, 0), []
        for t in range(first, last + 1):
            with np.errstate(divide="ignore"):
                logs = np.log({"1": p > 0 if t == first else p, "0": 1 - p, ".": p >= 0}[history[t]] * 1.0)
            if not np.isnan(values[t]):
                logs[:-1] += log_density(FAMILIES[self.family](self.a, self.b), values[t])
            emissions.append(logs)
        return log_forward(np.append(self.start, 0), self.moves(row.x)[first:last], emissions)
