"""Polynomials in a few bounded unknowns, with a proof that one is never negative.

With s, e and g between 0 and 1, is 1 - s (1 - e) - (1 - s) g ever below 0? Write s as u / (1 + u) with u from 0 up,
and so for the others, and multiply out the denominators. Every coefficient that is left is positive, so it is not.
The test is exact if no unknown is raised to a power, and otherwise may fail to find a proof (Bernstein's basis).
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Sequence

Polynomial = dict[tuple[int, ...], float]  # a monomial lists its unknowns, each as often as its power
Range = tuple[float, float]
UNIT: Polynomial = {(): 1.0}
MOST_TERMS = 5000
_ROUNDING = 1e-12


def added(one: Polynomial, other: Polynomial, factor: float = 1.0) -> Polynomial:
    total = {key: one.get(key, 0.0) + factor * other.get(key, 0.0) for key in one | other}
    return {key: value for key, value in total.items() if abs(value) > _ROUNDING * abs(one.get(key, 0.0))}


def multiplied(one: Polynomial, other: Polynomial) -> Polynomial:
    product: Polynomial = defaultdict(float)
    for (left, x), (right, y) in itertools.product(one.items(), other.items()):
        product[tuple(sorted(left + right))] += x * y
    return {key: value for key, value in product.items() if value}


def never_negative(polynomial: Polynomial, ranges: Sequence[Range]) -> bool:
    """False means only that no proof was found."""
    for unknown in sorted({unknown for monomial in polynomial for unknown in monomial}):
        powers = {monomial: Counter(monomial)[unknown] for monomial in polynomial}
        low, high = ranges[unknown]
        if math.isinf(low) and math.isinf(high):
            if any(power % 2 for power in powers.values()):
                return False
            continue
        top: Polynomial = {(): low, (unknown,): high}
        bottom: Polynomial = {(): 1.0, (unknown,): 1.0}
        if math.isinf(low) or math.isinf(high):
            top, bottom = {(): high, (unknown,): -1.0} if math.isinf(low) else {(): low, (unknown,): 1.0}, UNIT
        substituted: Polynomial = {}
        for power in set(powers.values()):
            part = {tuple(x for x in key if x != unknown): c for key, c in polynomial.items() if powers[key] == power}
            for factor in [top] * power + [bottom] * (max(powers.values()) - power):
                part = multiplied(part, factor)
            substituted = added(substituted, part)
        if len(substituted) > MOST_TERMS:
            return False
        polynomial = substituted
    return all(value >= 0 for value in polynomial.values())
