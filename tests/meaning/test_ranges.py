"""The range that is worked out for an expression holds every value of it, and is narrow where it should be."""

import numpy as np
import pytest

from support import compile_spec, write

SPEC = """table "t.csv"
y ~ binomial(n, p); z ~ binomial(n, q); w ~ poisson(a); v ~ poisson(b); u ~ normal(m, 1)
derive it = {}
"""
PROBABILITY, POSITIVE, REAL = (0, 1), (0, np.inf), (-np.inf, np.inf)


def derived(folder, expression):
    target = compile_spec(write(folder, SPEC.format(expression), t_csv="y,z,w,v,u,n\n1,2,3,4,5,6\n"))
    return target, next(quantity for quantity in target.quantities if quantity.name == "it")


@pytest.mark.parametrize(
    ("expression", "limits"),
    [
        ("1 - (1 - p) * (1 - q)", PROBABILITY),
        ("p * q + (1 - p) * (1 - q)", PROBABILITY),
        ("p * q / (p * q + 1 - p)", PROBABILITY),
        ("a / (a + b)", PROBABILITY),
        ("1 - exp(-a)", PROBABILITY),
        ("exp(m) / (1 + exp(m))", PROBABILITY),
        ("p ^ a", PROBABILITY),
        ("p + q", POSITIVE),
        ("p / q", POSITIVE),
        ("-1 / log(p)", POSITIVE),
        ("m ^ 2", POSITIVE),
        ("p - q", REAL),
        ("3000 - a", REAL),
        ("(m + 1e6) / 2e6", REAL),
    ],
)
def test_known_ranges(tmp_path, expression, limits):
    assert derived(tmp_path, expression)[1].bounds == limits


def random_expression(random, depth):
    if depth == 0:
        return str(random.choice(["p", "q", "(1 - p)", "(1 - q)", "a", "b", "m", "1", "0.5", "2"]))
    x, y = (random_expression(random, int(random.integers(depth))) for _ in range(2))
    forms = [f"({x} + {y})", f"({x} - {y})", f"({x} * {y})", f"({x} / ({x} + {y}))", f"({x} / {y})", f"exp(-{x})"]
    return str(random.choice([*forms, f"(1 - {x})", f"({x}) ^ 2", f"min({x}, {y})", f"max({x}, {y})"]))


def test_no_value_lies_outside_its_range(tmp_path):
    random, narrowed = np.random.default_rng(0), 0
    for _ in range(120):
        expression = f"{random_expression(random, 3)} * p"
        target, quantity = derived(tmp_path, expression)
        values = target.program(quantity.nodes[0]).values(random.normal(0, 3, (300, target.size)))
        values = values[np.isfinite(values)]
        assert ((values >= quantity.bounds[0] - 1e-9) & (values <= quantity.bounds[1] + 1e-9)).all(), expression
        narrowed += quantity.bounds != REAL
    assert narrowed > 30
