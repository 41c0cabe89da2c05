"""Random small models, against a sum over every combination of their states."""

import itertools
import math
import random
from dataclasses import dataclass

import numpy as np
import pytest

from msmodel import InputError

from bugs_support import target_of, values_at

ROWS = 2


@dataclass
class Variable:
    """`density(x, v)` reads its parents from the dict `v`. One that is `shared` has no row."""

    name: str
    text: str
    support: range | list
    density: object
    parents: list
    shared: bool = False


def probability(rng, parents, lines):
    """Its text and its function. Some leave 0 to 1 on some paths, and some are exactly 0 or 1."""
    u = rng.choice("abc")
    if not parents:
        return u, lambda v: v[u]
    first, last = parents[0], parents[-1]
    x, y = (one.name if one.shared else f"{one.name}[i]" for one in (first, last))
    p, q = first.name, last.name
    text, function = rng.choice(
        [
            (f"{u} * step({x} - 1)", lambda v: v[u] * (v[p] >= 1)),
            (f"ilogit({u} + {x} - 2 * {y})", lambda v: 1 / (1 + math.exp(-v[u] - v[p] + 2 * v[q]))),
            (f"0.7 * {u} * ({x} + {y})", lambda v: 0.7 * v[u] * (v[p] + v[q])),
            (f"1 - pow({u}, {x})", lambda v: 1 - v[u] ** v[p]),
            (f"ifelse({x} > {y}, a, 1 - b)", lambda v: v["a"] if v[p] > v[q] else 1 - v["b"]),
            (
                f"ifelse(i == 1, a * step({x} - 1), b / (1 + {y}))",
                lambda v: v["a"] * (v[p] >= 1) if v["i"] == 1 else v["b"] / (1 + v[q]),
            ),
            (f"0.1 + (i - 1) * {u} * {x} / 4", lambda v: 0.1 + (v["i"] - 1) * v[u] * v[p] / 4),
            (f"table[{x} + 1, {y} + 1] * {u}", lambda v: (1 + v[p] + 2 * v[q]) / 10 * v[u]),
            (f"equals({x}, {y}) * (1 - c) + c - 0.3", lambda v: (v[p] == v[q]) * (1 - v["c"]) + v["c"] - 0.3),
        ]
    )
    if rng.random() < 0.5:
        lines.append(f"via{len(lines)}[i] <- {text}")
        return f"via{len(lines) - 1}[i]", function
    return text, function


def binomial(x, n, p):
    return math.comb(n, x) * p**x * (1 - p) ** (n - x) if 0 <= p <= 1 and x <= n else 0


def poisson(x, mean):
    return mean**x * math.exp(-mean) / math.factorial(x) if mean >= 0 else 0


def variable(rng, name, earlier, lines):
    parents = rng.sample(earlier, min(len(earlier), rng.choice([1, 1, 2])))
    text, p = probability(rng, parents, lines)
    size = parents[0].name
    written = size if parents[0].shared else f"{size}[i]"
    kinds = [
        (f"dbern({text})", range(2), lambda x, v: binomial(x, 1, p(v))),
        (f"dbern({text})", range(2), lambda x, v: binomial(x, 1, p(v))),
        (
            f"dcat(c({text}, b, 0.5))",
            range(1, 4),
            lambda x, v: (p(v) >= 0) * [p(v), v["b"], 0.5][x - 1] / (p(v) + v["b"] + 0.5),
        ),
        (f"dbin({text}, {written})", range(4), lambda x, v: binomial(x, v[size], p(v))),
        (
            f"dpois(0.5 + {text}) T(1, 3)",
            range(1, 4),
            lambda x, v: poisson(x, 0.5 + p(v)) / sum(poisson(k, 0.5 + p(v)) for k in (1, 2, 3)),
        ),
        (f"dnorm({text}, 4)", [0.4], lambda x, v: math.exp(-2 * (x - p(v)) ** 2) * (2 / math.pi) ** 0.5),
    ]
    return Variable(name, *rng.choice(kinds), parents)


def random_model(seed):
    rng, lines = random.Random(seed), []
    variables = [Variable("top", "dbern(a)", range(2), lambda x, v: binomial(x, 1, v["a"]), [], shared=True)]
    data = {"table": [[(1 + j + 2 * k) / 10 for k in range(4)] for j in range(4)]}
    for number in range(rng.randint(2, 5)):
        one = variable(rng, f"x{number}", [v for v in variables if isinstance(v.support, range)], lines)
        lines.append(f"{one.name}[i] ~ {one.text}")
        known = 0.4 if isinstance(one.support, range) else 1
        data[one.name] = [rng.choice(one.support[:3]) if rng.random() < known else None for _ in range(ROWS)]
        variables.append(one)
    lines.append("last[i] ~ dnorm(a + b + c, 1)")
    rng.shuffle(lines)
    body = "\n".join(lines)
    priors = "a ~ dunif(0, 1); b ~ dbeta(2, 2); c ~ dunif(0, 1); top ~ dbern(a)"
    text = f"model {{ {priors}; for (i in 1:{ROWS}) {{ {body} }} }}"
    return text, data | {"last": [1.0] * ROWS}, variables


def enumerated(variables, data, parameters):
    """The likelihood, and the posterior mean of each state that data depend on."""
    each_top = []
    for top in (0, 1):
        weight, means = binomial(top, 1, parameters["a"]), {"top": top}
        for row in range(ROWS):
            observed = {one.name: data[one.name][row] for one in variables[1:] if data[one.name][row] is not None}
            needed = set(observed)
            for one in reversed(variables):
                needed |= {parent.name for parent in one.parents if one.name in needed}
            used = [one for one in variables[1:] if one.name in needed]
            total, sums = 0.0, dict.fromkeys(needed - {"top"}, 0.0)
            for values in itertools.product(*([observed[v.name]] if v.name in observed else v.support for v in used)):
                v = parameters | {"top": top, "i": row + 1} | {one.name: x for one, x in zip(used, values, strict=True)}
                density = math.prod(one.density(v[one.name], v) for one in used)
                total, sums = total + density, {name: s + density * v[name] for name, s in sums.items()}
            weight *= total * math.exp(-((1 - sum(parameters.values())) ** 2) / 2) / math.sqrt(2 * math.pi)
            means |= {f"{name}[{row + 1}]": s / (total or 1) for name, s in sums.items()}
        each_top.append((weight, means))
    likelihood = sum(weight for weight, _ in each_top)
    return likelihood, {name: sum(w * m[name] for w, m in each_top) / (likelihood or 1) for name in each_top[0][1]}


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_the_sum_its_gradient_and_the_states_drawn_back(first):
    compared = 0
    for seed in range(first, first + 50):
        text, data, variables = random_model(seed)
        points = np.random.default_rng(seed).normal(size=(3, 3))
        try:
            target = target_of(text, data, ["a", "b", "c", *(one.name for one in variables)])
        except InputError as error:
            assert "impossible" in str(error) or "must be" in str(error), text
            for a, b, c in 1 / (1 + np.exp(points)):
                assert enumerated(variables, data, {"a": a, "b": b, "c": c})[0] == 0, text
            continue
        for point in points:
            found = values_at(target, point)
            likelihood, means = enumerated(variables, data, {name: found[name] for name in "abc"})
            value, gradient = target.log_likelihood(point)
            assert np.exp(np.nan_to_num(value, nan=-np.inf)) == pytest.approx(likelihood, rel=1e-9, abs=1e-200), text
            if likelihood:
                steps = [target.log_likelihood.totals(point + sign * 1e-6 * np.eye(3)) for sign in (1, -1)]
                assert gradient == pytest.approx((steps[0] - steps[1]) / 2e-6, rel=1e-4, abs=1e-6), text
                compared += 1
        if likelihood:
            draws = target.draw_quantities(np.tile(point, (1, 2000, 1)))
            for quantity, values in zip(target.drawn_quantities, draws, strict=True):
                if quantity.name in means:
                    error = (values.var() / values.size) ** 0.5
                    assert values.mean() == pytest.approx(means[quantity.name], abs=4.5 * error + 0.005), text
    assert compared > 75
