"""Coordinates for the continuous unknowns, placed parents first, with the computed nodes between them."""

import functools

import numpy as np

from msmodel.bugs import syntax as s
from msmodel.bugs.algebra import Value
from msmodel.bugs.densities import Densities, invalid_argument
from msmodel.bugs.distributions import DISTRIBUTIONS
from msmodel.bugs.evaluator import Arguments, Rows, for_each_row, in_batches, require_equal
from msmodel.bugs.layout import Statement
from msmodel.bugs.roles import Roles
from msmodel.errors import InputError
from msmodel.tape import ONE, UNKNOWN, ZERO, Nodes, call
from msmodel.target.coordinates import Coordinates
from msmodel.target.density import Density
from msmodel.target.families import FAMILIES, RANGES


def first_value(name: str) -> str:
    """What inference calls the cells from which a recursion begins."""
    return f"{name}[first]"


def recursions(roles: Roles) -> set[str]:
    """The sampled variables that follow from other cells of their own, with noise.

    `x[t] ~ dnorm(x[t - 1], tau)` is one, and so is `x[t] <- x[t - 1] + r[t]` if r is a random effect. A constraint,
    such as `p[1] <- p[2]` or `a[1] <- -sum(a[2:n])`, is not, and nor is a limit, as in `T(mu[1], )`.
    """
    graph, reads, effects = roles.graph, dict[str, set[str]](), set()
    unknown = set(graph.names(graph.is_random & ~graph.is_observed))
    for statement in graph.statements:
        names = statement.reads
        if statement.distribution:
            names = names & s.names_in(*statement.random.distribution.arguments)
            effects |= {statement.name} & unknown if graph.layout.behind(names) & unknown else set()
        reads.setdefault(statement.name, set()).update(names)
    for middle, onward in reads.items():
        for names in reads.values():
            if middle in names:
                names |= onward
    return {name for name in graph.names(roles.sampled) if name in reads[name] and reads[name] & effects}


class Unknowns:
    def __init__(self, densities: Densities, coordinates: Coordinates, recursive: set[str]) -> None:
        self.densities, self.coordinates, self.recursive = densities, coordinates, recursive
        self.on_tape, self.tape, self.algebra = densities.on_tape, densities.tape, densities.algebra
        self.roles, self.layout = self.on_tape.roles, self.on_tape.layout
        self.approximate_means: list[tuple[Statement, Nodes]] = []
        self._levels: dict[tuple[str, bool], list[int]] = {}

    def place_all(self) -> None:
        roles, graph = self.roles, self.roles.graph
        for statement, rows in graph.in_order(roles.sampled | (roles.needed & ~graph.is_random & ~roles.varying)):
            if not statement.distribution:
                self.on_tape.compute(statement, rows)
                continue
            for _, _, (cells, nodes) in in_batches(rows, functools.partial(self._place, statement)):
                self.on_tape.store(cells, nodes.reshape(cells.shape))
        self.coordinates.levels += [(np.array(indices), logged) for (_, logged), indices in self._levels.items()]

    def _place(self, statement: Statement, rows: Rows) -> tuple[np.ndarray, Nodes]:
        """Rows that are unlike are told apart before any coordinate is taken."""
        cells = self.layout.targets(statement, rows)
        require_equal(self.roles.entangled[rows.nodes])
        if self.roles.entangled[rows.nodes[0]]:
            return cells, self._entangled(statement, rows, cells)
        given = self.on_tape.arguments(statement.random, rows)
        numbers = [self.algebra.numbers(x) for x in given.values]
        if error := invalid_argument(statement, rows, numbers):
            raise error
        unknown = np.column_stack([np.zeros(len(rows), bool), *(np.isnan(x).reshape(len(rows), -1) for x in numbers)])
        require_equal(unknown.sum(axis=1) > 0)
        for x in (x for x in (*given.values, *given.bounds) if x is not None):
            if (self.algebra.nodes(x) == UNKNOWN).any():
                raise InputError("an argument has no value: a function is outside its domain", statement.span)
        place = {
            "ddirch": self._dirichlet,
            "dmnorm": self._multinormal,
            "dmnorm.vcov": self._multinormal,
            "dwish": self._wishart,
            "dcat": self._smooth_category,
        }.get(statement.distribution, self._scalar)
        is_latent = bool(unknown.any()) or statement.name in self.roles.with_missing_data
        return cells, place(statement, cells.reshape(len(rows), -1), given, is_latent)

    def _labels(self, statement: Statement, cells: np.ndarray) -> list[str]:
        return [self.layout.arrays[statement.name].label(cell) for cell in cells.ravel().tolist()]

    def _draw(self, statement: Statement, cells: np.ndarray, density: Density) -> Nodes:
        lower, upper = density.support()
        if lower is not None and upper is not None and (self.tape.numbers(lower) >= self.tape.numbers(upper)).any():
            raise InputError("the lower limit of this distribution is not below its upper limit", statement.span)
        is_state = statement.name in self.recursive
        has_fixed_range = all(end is None or self.tape.is_constant(end).all() for end in (lower, upper))
        if is_state and density.hierarchical and has_fixed_range:
            # A state that is its own coordinate meets only its neighbours, which keeps the Hessian banded.
            values = self._centred(statement, cells, density, lower, upper)
            self.coordinates.latent_densities.append(density.log_density(values))
            self.coordinates.state_sds += density.arguments[-1:] if density.family.location_scale else []
            return values
        name = first_value(statement.name) if is_state and not density.hierarchical else statement.name
        values = self.coordinates.draw(name, self._labels(statement, cells), density)
        self.on_tape.ranges.assume(values, lower, upper)
        return values

    def _centred(
        self, statement: Statement, cells: np.ndarray, density: Density, lower: Nodes | None, upper: Nodes | None
    ) -> Nodes:
        """Latent coordinates that are the values themselves, kept within their limits."""
        coordinates = self.coordinates
        z = coordinates.new(statement.name, self._labels(statement, cells), statement.span, latent=True)
        values, jacobian = coordinates.latent_within(z, density.family, lower, upper)
        coordinates.latent_densities.append(jacobian)
        self.on_tape.ranges.assume(values, lower, upper)
        if upper is None:
            self._levels.setdefault((statement.name, lower is not None), []).extend(coordinates.newest(len(z)))
        return values

    def _scalar(self, statement: Statement, cells: np.ndarray, given: Arguments, is_latent: bool) -> Nodes:
        bounds = [None if bound is None else bound[:, 0] for bound in given.bounds]
        density = self.densities.density(statement, [x[:, 0] for x in given.values], bounds, smooth=True)
        is_count = DISTRIBUTIONS[statement.distribution].is_discrete
        density.hierarchical = is_latent or is_count
        if is_count:
            shape, rate = density.arguments
            if (shape == ZERO).any() or np.isinf(self.tape.numbers(rate)).any():
                raise InputError(f"`{statement.name}` has no variance, which `--approximate` needs", statement.span)
            self.approximate_means.append((statement, self.tape.divide(shape, rate)))
        return self._draw(statement, cells, density)

    def _smooth_category(self, statement: Statement, cells: np.ndarray, given: Arguments, is_latent: bool) -> Nodes:
        """A first count is often given equal weights over a range, which become a uniform density."""
        weights = self.algebra.numbers(given.values[0][:, 0])
        used = weights == weights.max(axis=1, keepdims=True)
        lowest, highest = used.argmax(axis=1) + 1, used.shape[1] - used[:, ::-1].argmax(axis=1)
        if np.isnan(weights).any() or (weights[~used] != 0).any() or (used.sum(axis=1) != highest - lowest + 1).any():
            message = "`--approximate` takes a `dcat` only if it has equal, fixed weights on a range of counts"
            raise InputError(message, statement.span)
        ends = [self.tape.constant(end) for end in (lowest - 0.5, highest + 0.5)]
        return self._draw(statement, cells, Density(self.tape, FAMILIES["uniform"], ends, [None, None], statement.span))

    def _entangled(self, statement: Statement, rows: Rows, cells: np.ndarray) -> Nodes:
        """Only its range matters here, since its density is a term of the likelihood."""
        relation, tape, distribution = statement.random, self.tape, DISTRIBUTIONS[statement.distribution]
        if statement.distribution in ("ddirch", "dwish", "dcat"):
            raise InputError(
                f"an unknown `{statement.distribution}` cannot depend on a discrete unknown", statement.span
            )
        family = FAMILIES["gamma"] if distribution.is_discrete else distribution.family or FAMILIES["normal"]
        limits = self.roles.limits[:, rows.nodes]
        require_equal(np.isfinite(limits).T)
        written = relation.distribution.arguments
        by_arguments = {"dunif": written, "dpar": (written[-1], None)}.get(statement.distribution, (None, None))
        ends: list[Nodes | None] = []
        for side, narrower in enumerate(("max", "min")):
            known = [x for x in (RANGES[family.support][side], limits[side]) if np.isfinite(x).all()]
            found = [tape.constant(x) for x in known]
            for expr in filter(None, (relation.bounds[side], by_arguments[side])):
                found.append(self.algebra.nodes(for_each_row(self.on_tape.scalar(expr, rows), rows)[:, 0]))
            ends.append(call(tape, narrower, *found) if found else None)
        return self._centred(statement, cells, Density(tape, family, [], [None, None], statement.span), *ends)

    def _dirichlet(self, statement: Statement, cells: np.ndarray, given: Arguments, is_latent: bool) -> Nodes:
        """A weight of 0 fixes its share at 0."""
        weights = self.algebra.nodes(given.values[0][:, 0])
        require_equal(weights == ZERO)
        used, shares = weights[0] != ZERO, np.full(weights.shape, ZERO, np.int32)
        if not used.any():
            raise InputError("the weights of this `ddirch` are all 0", statement.span)
        density = Density(self.tape, FAMILIES["dirichlet"], [weights[:, used]], [None, None], statement.span, is_latent)
        shape = (len(cells), int(used.sum()))
        labels = self._labels(statement, cells[:, used])
        found = (
            self.coordinates.simplex(statement.name, labels, density, shape) if shape[1] > 1 else np.full(shape, ONE)
        )
        shares[:, used] = found.reshape(shape)
        self.on_tape.ranges.assume(shares, ZERO, ONE)
        return shares

    def _factor(self, statement: Statement, matrix: Value) -> Nodes:
        factor = self.algebra.nodes(self.algebra.cholesky(self.algebra.simplest(matrix)))
        if (self.tape.is_constant(factor) & ~np.isfinite(self.tape.numbers(factor))).any():
            raise InputError(f"the matrix of this `{statement.distribution}` is not positive definite", statement.span)
        return factor

    def _part(self, statement: Statement, cells: np.ndarray, family: str, latent: bool, *arguments: Nodes) -> Nodes:
        nodes = [np.broadcast_to(argument, len(cells)) for argument in arguments]
        return self._draw(
            statement, cells, Density(self.tape, FAMILIES[family], nodes, [None, None], statement.span, latent)
        )

    def _multinormal(self, statement: Statement, cells: np.ndarray, given: Arguments, is_latent: bool) -> Nodes:
        """Each element is normal given the later ones, so that the sampler can centre it as it does any effect."""
        tape, mean = self.tape, self.algebra.nodes(given.values[0][:, 0])
        factor = self._factor(statement, self.densities.precision(statement, given.values[1][:, 0]))
        values, deviations = np.zeros_like(mean), np.zeros_like(mean)
        for k in reversed(range(mean.shape[1])):
            sd = tape.divide(ONE, factor[:, k, k])
            location = tape.subtract(mean[:, k], tape.multiply(sd, tape.dot(factor[:, k:, k], deviations[:, k:])))
            values[:, k] = self._part(statement, cells[:, k], "normal", is_latent, location, sd)
            deviations[:, k] = tape.subtract(values[:, k], mean[:, k])
        return values

    def _wishart(self, statement: Statement, cells: np.ndarray, given: Arguments, is_latent: bool) -> Nodes:
        """By Bartlett's decomposition, into independent chi-squares and standard normals."""
        tape, algebra, size = self.tape, self.algebra, given.shape[0]
        freedom, cells = algebra.nodes(given.values[1][:, 0]), cells.reshape(-1, size, size)
        if (tape.numbers(freedom) <= size - 1).any():
            raise InputError(f"this `dwish` needs more than {size - 1} degrees of freedom", statement.span)
        root = self._factor(statement, algebra.inverse(algebra.simplest(given.values[0][:, 0])))
        bartlett = np.zeros_like(root)
        for i in range(size):
            shape = algebra.apply(lambda f, k, row: (k - row) / 2, freedom, np.array(float(i)))
            square = self._part(statement, cells[:, i, i], "gamma", is_latent, shape, tape.constant(0.5))
            bartlett[:, i, i] = call(tape, "sqrt", square)
            for j in range(i):
                bartlett[:, i, j] = self._part(statement, cells[:, i, j], "normal", is_latent, *tape.constant([0, 1]))
        half = algebra.matrix_product(root, bartlett)
        matrix = algebra.matrix_product(half, half.swapaxes(1, 2))
        return np.where(np.tri(size, dtype=bool), matrix, matrix.swapaxes(1, 2))
