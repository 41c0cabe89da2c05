"""The density of a `~` statement's value on the tape, with JAGS's walls.

An invalid argument gives density 0. It must remove only the paths that meet it, so it becomes a factor of 0 or 1 and
never a NaN. `y ~ dbern(v)` with y = 1 gives v × [v ≤ 1], and the wall at 0 is left out if v provably stays above it.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from msmodel.bugs import syntax as s
from msmodel.bugs.algebra import NUMBERS, Value, is_nodes
from msmodel.bugs.distributions import DISTRIBUTIONS, Distribution, Domain
from msmodel.bugs.evaluator import Arguments, Rows, require_equal
from msmodel.bugs.layout import Statement
from msmodel.bugs.on_tape import OnTape, outside_domain
from msmodel.errors import InputError
from msmodel.tape import AT_LEAST, ONE, UNKNOWN, ZERO, Nodes, call
from msmodel.target.density import Density, log_dirichlet
from msmodel.target.families import FAMILIES, Formula

_TINY = 1e-300
_ROUNDING = 1e-12  # an unknown may pass its wall by this much, or one that rests on it would be turned back at random
_SUM_WITHIN = 1e-6  # of observed shares, from 1
# The shape and the rate of a gamma with each count's mean and variance.
_AS_GAMMA: dict[str, tuple[Formula, ...]] = {
    "dpois": (lambda f, mean: mean, lambda f, mean: 1),
    "dbin": (lambda f, p, n: n * p / (1 - p), lambda f, p, n: 1 / (1 - p)),
    "dnegbin": (lambda f, p, size: size * (1 - p), lambda f, p, size: p),
}


class Densities:
    """`x` has a row for each row of the arguments, and may have several columns, one for each value that is tried."""

    def __init__(self, on_tape: OnTape) -> None:
        self.on_tape, self.algebra, self.tape = on_tape, on_tape.algebra, on_tape.tape
        self.never = int(self.tape.constant(-np.inf))
        self.continuous_sizes: list[tuple[Statement, Nodes]] = []
        self._chances: dict[str, Callable[..., Nodes]] = {
            "dbern": self._bernoulli,
            "dcat": self._categorical,
            "dinterval": self._interval,
            "dconstraint": self._constraint,
        }
        self._vectors: dict[str, Callable[..., Nodes]] = {
            "dmulti": self._multinomial,
            "ddirch": self._dirichlet,
            "dmnorm": self._multinormal,
            "dmnorm.vcov": self._multinormal,
            "dwish": self._wishart,
        }

    def chance(self, statement: Statement, rows: Rows, given: Arguments, x: Value) -> Nodes:
        """It is ZERO where it is 0 whatever the parameters."""
        if statement.distribution not in self._chances or is_nodes(x):
            return call(self.tape, "exp", self.log(statement, rows, given, x))
        wall, _ = self._walled(statement, rows, given)
        chance = self._chances[statement.distribution](statement, x, *self._exact(statement, given))
        return chance if (wall == ONE).all() else self.tape.multiply(chance, wall)

    def log(self, statement: Statement, rows: Rows, given: Arguments, x: Value) -> Nodes:
        """It is `never` where it is minus infinity whatever the parameters."""
        if statement.distribution in self._chances and not is_nodes(x):
            return self.tape.log(self.chance(statement, rows, given, x))
        wall, safe = self._walled(statement, rows, given)
        if statement.distribution in self._vectors:
            logs = self._vectors[statement.distribution](statement, x.reshape(*x.shape[:2], *given.shape), *safe)
        else:
            logs = self._scalar(statement, x, self.density(statement, safe, given.bounds, is_nodes(x)), safe)
        return self._behind(wall, logs)

    def censored(self, statement: Statement, rows: Rows, given: Arguments) -> Nodes:
        """The logarithm of the chance of lying within the limits that a `dinterval` sets."""
        limits = self.on_tape.roles.limits[:, rows.nodes]
        require_equal(np.isfinite(limits).T)
        wall, safe = self._walled(statement, rows, given)
        distribution = DISTRIBUTIONS[statement.distribution]
        assert distribution.family is not None and distribution.family.tails is not None
        (above, below), arguments = distribution.family.tails, distribution.family_arguments(self.algebra, safe)
        lower, upper = limits[..., None]
        if np.isinf(lower[0]) or np.isinf(upper[0]):
            tail, end = (below, upper) if np.isinf(lower[0]) else (above, lower)
            return self._behind(wall, self.algebra.apply(tail, end, *arguments))
        ends = [self.algebra.apply(above, end, *arguments) for end in (lower, upper)]
        return self._behind(wall, self.algebra.apply(lambda f, a, b: a + f.log(-f.expm1(b - a)), *ends))

    def _behind(self, wall: Nodes, logs: Nodes) -> Nodes:
        is_lost = self.tape.is_constant(logs) & ~np.isfinite(self.tape.numbers(logs))
        walled = logs if (wall == ONE).all() else self.tape.add(logs, self.tape.log(wall))
        return np.where(is_lost | (wall == ZERO), self.never, walled)

    def density(
        self, statement: Statement, arguments: list[Value], bounds: list[Value | None], smooth: bool
    ) -> Density:
        """As `target` has it. With `smooth`, a count becomes a gamma."""
        algebra, name = self.algebra, statement.distribution
        distribution = DISTRIBUTIONS[name]
        if smooth and distribution.is_discrete:
            if name not in _AS_GAMMA:
                raise InputError(f"`{statement.name}` cannot be approximated here", statement.span)
            distribution = Distribution({}, FAMILIES["gamma"], _AS_GAMMA[name])
        assert distribution.family is not None
        nodes = [algebra.nodes(x) for x in distribution.family_arguments(algebra, arguments)]
        lower, upper = (None if bound is None else algebra.nodes(bound) for bound in bounds)
        if name == "dpar":
            lower = nodes[1] if lower is None else call(self.tape, "max", lower, nodes[1])
        density = Density(self.tape, distribution.family, nodes, [lower, upper], statement.span)
        if name == "dbin" and not self.tape.is_constant(algebra.nodes(arguments[1])).all():
            self._require_approximate(statement)
            density.continuous_size = not smooth
            self.continuous_sizes += [] if smooth else [(statement, nodes[0].ravel())]
        return density

    def _require_approximate(self, statement: Statement) -> None:
        """The size of a binomial is whole, unless it comes from counts that were named as approximate."""
        roles, size = self.on_tape.roles, statement.random.distribution.arguments[1]
        if not self.on_tape.layout.behind(s.names_in(size)) & set(roles.approximate):
            raise InputError(
                "the size of `dbin` must be a whole number, so it cannot be a continuous unknown", size.span
            )

    def _exact(self, statement: Statement, given: Arguments) -> list[Nodes]:
        """The arguments, without the rounding errors of those that are always 0 or 1, where a count has its walls."""
        nodes = [self.algebra.nodes(x) for x in given.values]
        is_discrete = DISTRIBUTIONS[statement.distribution].is_discrete
        return [self.on_tape.ranges.simplified(x) for x in nodes] if is_discrete else nodes

    def _walled(self, statement: Statement, rows: Rows, given: Arguments) -> tuple[Nodes, list[Nodes]]:
        """1 for each row whose arguments are valid and else 0; and the arguments, moved to where they are valid."""
        walls, safe = [np.full((len(rows), 1, 1), ONE, np.int32)], []
        domains, written = DISTRIBUTIONS[statement.distribution].arguments, statement.random.distribution.arguments
        for (name, domain), nodes, expr in zip(domains.items(), self._exact(statement, given), written, strict=True):
            if (undefined := (nodes == UNKNOWN).reshape(len(rows), -1).any(axis=1)).any():
                raise outside_domain(f"the {name}", rows.where(int(np.argmax(undefined))), expr.span)
            if statement.distribution in ("dinterval", "dconstraint"):
                safe.append(nodes)
                continue
            safe.append(self._within(domain, nodes, walls))
        return self.algebra.product(np.concatenate(walls, axis=2)), safe

    def _within(self, domain: Domain, nodes: Nodes, walls: list[Nodes]) -> Nodes:
        tape, safe = self.tape, nodes.copy()
        is_known = tape.is_constant(nodes)
        if (invalid := is_known & ~domain.holds(tape.numbers(nodes))).any():
            walls.append(np.where(invalid, ZERO, ONE).astype(np.int32).reshape(len(nodes), 1, -1))
            safe[invalid] = tape.constant(domain.inside)
        if is_known.all() or math.isinf(domain.low) or domain.is_whole:
            return safe
        low, high = self.on_tape.ranges.of(nodes)
        below = low < domain.low, domain.low, 0 if domain.is_open else -_ROUNDING
        for crosses, end, slack in (below, (high > domain.high, domain.high, _ROUNDING)):
            if (crosses := crosses & ~is_known).any():
                wall, sides = np.full(nodes.shape, ONE, np.int32), (nodes[crosses], tape.constant(end + slack))
                wall[crosses] = tape.apply(AT_LEAST, *(sides if end == domain.low else sides[::-1]))
                walls.append(wall.reshape(len(nodes), 1, -1))
                keep = ("max", _TINY) if end == domain.low else ("min", end)
                safe[crosses] = call(tape, keep[0], safe[crosses], tape.constant(keep[1]))
        return safe

    def _scalar(self, statement: Statement, x: Value, density: Density, safe: list[Nodes]) -> Nodes:
        nodes = self.algebra.nodes(x)
        if is_nodes(x):  # its coordinate keeps it within its support
            return density.log_density(nodes)
        outside = density.outside(nodes)
        impossible = (outside == self.never) | np.isinf(x) | ((x != np.floor(x)) & density.family.discrete)
        if not density.continuous_size and density.family.name not in ("uniform", "pareto"):
            # What is impossible at one valid value of the unknown arguments is so at all.
            distribution = DISTRIBUTIONS[statement.distribution]
            pairs = zip(safe, distribution.arguments.values(), strict=True)
            trial = [np.nan_to_num(self.tape.numbers(argument), nan=domain.inside) for argument, domain in pairs]
            assert density.family.log_density is not None
            arguments = distribution.family_arguments(self.algebra, trial)
            impossible |= ~np.isfinite(density.family.log_density(NUMBERS, x, *arguments))
        return np.where(impossible, self.never, self.tape.add(density.log_density(nodes), outside))

    # Those whose chances are multiplied as they are

    def _bernoulli(self, statement: Statement, x: Value, p: Nodes) -> Nodes:
        return np.where(x == 1, p, np.where(x == 0, self.tape.subtract(ONE, p), ZERO))

    def _total(self, weights: Nodes) -> Nodes:
        return self.on_tape.ranges.simplified(self.algebra.total(weights))

    def _categorical(self, statement: Statement, x: Value, weights: Nodes) -> Nodes:
        valid = (x >= 1) & (x <= weights.shape[2]) & (x == np.floor(x))
        chosen = np.take_along_axis(weights[:, 0], np.where(valid, x - 1, 0).astype(np.int64), axis=1)
        total = self._total(weights)
        return self.tape.divide(np.where(valid, chosen, ZERO), np.where(total == ZERO, ONE, total))

    def _interval(self, statement: Statement, x: Value, value: Nodes, cuts: Nodes) -> Nodes:
        passed = self.algebra.total(
            self.algebra.apply(lambda f, t, cut: 1 - f.at_least(cut, t), value[..., None], cuts)
        )
        if not self.tape.is_constant(passed).all():
            self.on_tape.note_jump("dinterval", statement.span)
        return self.algebra.apply(lambda f, a, b: f.at_least(0, f.abs(a - b)), passed, x)

    def _constraint(self, statement: Statement, x: Value, condition: Nodes) -> Nodes:
        fails = self.algebra.apply(lambda f, test: f.at_least(0, f.abs(test)), condition)
        return self._bernoulli(statement, 1 - x, fails)

    # Vectors and matrices

    def _multinomial(self, statement: Statement, x: Value, weights: Nodes, size: Nodes) -> Nodes:
        tape, total = self.tape, self.tape.numbers(size)
        if np.isnan(total).any():
            raise InputError("the size of `dmulti` cannot be a continuous unknown", statement.span)
        ways = special.gammaln(total + 1) - special.gammaln(x + 1).sum(axis=2)
        counted = tape.dot(tape.constant(x), tape.log(weights))
        logs = tape.pairs(
            [(counted, ONE), (tape.constant(-total), tape.log(self._total(weights))), (tape.constant(ways), ONE)]
        )
        impossible = ((x < 0) | (x != np.floor(x)) | ((x > 0) & (weights == ZERO))).any(axis=2)
        return np.where(impossible | (x.sum(axis=2) != total), self.never, logs)

    def _dirichlet(self, statement: Statement, x: Value, weights: Nodes) -> Nodes:
        used = weights[:, 0] != ZERO
        require_equal(used)
        logs = log_dirichlet(self.tape, self.tape.constant(x[..., used[0]]), weights[..., used[0]])
        impossible = ((x < 0) | ((x == 0) == used[0])).any(axis=2) | (abs(x.sum(axis=2) - 1) > _SUM_WITHIN)
        return np.where(impossible, self.never, logs)

    def precision(self, statement: Statement, matrix: Value) -> Value:
        return self.algebra.inverse(matrix) if statement.distribution == "dmnorm.vcov" else matrix

    def _multinormal(self, statement: Statement, x: Value, mean: Nodes, matrix: Nodes) -> Nodes:
        algebra = self.algebra
        factor = algebra.cholesky(algebra.simplest(self.precision(statement, algebra.simplest(matrix))))
        scores = algebra.dot(algebra.apply(lambda f, a, b: a - b, x, mean)[:, :, None], factor.swapaxes(2, 3))
        constant = x.shape[2] * math.log(2 * math.pi)
        parts = algebra.log_determinant(factor), algebra.dot(scores, scores)
        return algebra.apply(lambda f, determinant, squares: (determinant - squares - constant) / 2, *parts)

    def _wishart(self, statement: Statement, x: Value, scale: Nodes, freedom: Nodes) -> Nodes:
        algebra, size = self.algebra, x.shape[2]
        of_x, of_scale = (algebra.log_determinant(algebra.cholesky(matrix)) for matrix in (x, scale))
        trace = algebra.total(algebra.dot(x, scale))
        gammas = algebra.total(
            algebra.apply(lambda f, k, i: f.lgamma((k - i) / 2), freedom[..., None], np.arange(size * 1.0))
        )
        constant = size * (size - 1) / 4 * math.log(math.pi)
        return algebra.apply(
            lambda f, k, a, b, t, g: ((k - size - 1) * a + k * b - t - k * (size * math.log(2))) / 2 - g - constant,
            *(freedom, of_x, of_scale, trace, gammas),
        )


def invalid_argument(statement: Statement, rows: Rows, numbers: list[Value]) -> InputError | None:
    """About the first known argument that is not valid, if there is one."""
    call = statement.random.distribution
    for (name, domain), x, expr in zip(
        DISTRIBUTIONS[call.function].arguments.items(), numbers, call.arguments, strict=True
    ):
        if (wrong := ~np.isnan(x) & ~domain.holds(x)).any():
            where = rows.where(int(np.argmax(wrong.reshape(len(x), -1).any(axis=1))))
            message = f"the {name} of `{call.function}` must be {domain.words}, not {x[wrong][0]:.15g}{where}"
            return InputError(message, expr.span)
    return None
