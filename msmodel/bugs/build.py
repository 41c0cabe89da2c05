"""A BUGS model and its data, to a target."""

import contextlib
import zlib
from dataclasses import dataclass, field

import numpy as np

from msmodel.bugs import syntax as s
from msmodel.bugs.afterwards import Afterwards
from msmodel.bugs.data import Data
from msmodel.bugs.densities import Densities
from msmodel.bugs.estimable import estimable
from msmodel.bugs.functions import NeedsNumbersError
from msmodel.bugs.graph import reach
from msmodel.bugs.layout import Statement
from msmodel.bugs.limits import HIGHEST_COUNT
from msmodel.bugs.on_tape import OnTape
from msmodel.bugs.ordering import Plan
from msmodel.bugs.paths import Terms
from msmodel.bugs.roles import Roles
from msmodel.bugs.structure import BugsModel, structure_of
from msmodel.bugs.sums import Sums, sum_out, too_large
from msmodel.bugs.unknowns import Unknowns, first_value, recursions
from msmodel.errors import InputError, Kind, Note, Span, listing, plural
from msmodel.tape import ONE, ZERO, Nodes, Program, Tape, Values, symbolic
from msmodel.target import forecasts
from msmodel.target.coordinates import Coordinates
from msmodel.target.quantity import Quantity, Role
from msmodel.target.target import Recipe, Target, Traits
from msmodel.target.tuning import Tuning
from msmodel.target.units import Description, Units, Watch

_STRETCH = 1.5  # of the draws about their mean, to see whether they stop at the edge of a function's domain
_MOST_OUTSIDE = 0.02  # of the stretched draws
_MOST_CUT_OFF = 0.01  # of the posterior; less than this is only a warning
_FEWEST_UNITS = 10  # for WAIC and LOO, which need each unit to have little say in the posterior


@dataclass(frozen=True, eq=False, kw_only=True)
class BugsTarget(Target):
    plan: Plan
    densities: Densities
    afterwards: Afterwards
    _last_drawn: dict[int, np.ndarray] = field(default_factory=dict)

    @property
    def roles(self) -> Roles:
        return self.plan.roles

    def other_outcomes(self, random: np.random.Generator) -> list[Program]:
        return [self.program(estimable(self.plan, self.densities, 2 * self.n_coefficients, random))]

    def draw_quantities(self, points: np.ndarray) -> np.ndarray:
        seed = zlib.crc32(points.tobytes())
        if seed not in self._last_drawn:
            self._last_drawn.clear()
            values = self.afterwards.draw(points.reshape(-1, self.size), np.random.default_rng(seed))
            self._last_drawn[seed] = values.reshape(-1, *points.shape[:-1])
        return self._last_drawn[seed]

    @property
    def parameters(self) -> list[str]:
        """The variables that `fit` estimates."""
        free = {one.parameter for one in self.coordinates if not one.latent}
        return [name for name in self.roles.graph.names(self.roles.sampled) if free & {name, first_value(name)}]

    def criteria_remarks(self) -> list[str]:
        """What a reader must know before comparing a deviance, or a criterion, with another program's."""
        hidden, remarks = self.roles.graph.names(self.roles.summed | self.roles.censored), []
        if hidden:
            remarks.append(f"the deviance has {listing(hidden, 5)} summed out, so it and its criteria are not JAGS's")
        if self.roles.summed.any():
            count = self.unit_counts.sum()
            remarks.append(
                f"WAIC and LOO leave out all the data that share latent states at once: {plural(count, 'unit')} in all"
                + (", which is too few to compare models by" if count < _FEWEST_UNITS else "")
            )
        return remarks

    def check_draws(self, points: np.ndarray) -> None:
        """Refuses a posterior that is not the model's, because something other than its density has held it in."""
        self._check_domains(points)
        for cut in self.cuts:
            if cut.last >= HIGHEST_COUNT and cut.error(points).mean() > _MOST_CUT_OFF:
                raise too_large(cut.name, cut.span)

    def _check_domains(self, points: np.ndarray) -> None:
        """JAGS stops at `log(-1)`. The sampler turns back there, which would quietly cut the posterior short."""
        centre = points.mean(axis=0)
        for call, nodes in self.densities.on_tape.partial:
            outside = (Values(self.tape, nodes)(centre + _STRETCH * (points - centre)) < 0).any(axis=1)
            if outside.mean() > _MOST_OUTSIDE:
                message = (
                    f"the posterior reaches values at which this `{call.function}` has a negative argument, where JAGS"
                    " would stop; keep it positive by a prior or by `max`"
                )
                raise InputError(message, call.span)


def build_target(model: BugsModel, data: Data, tuning: Tuning) -> BugsTarget:
    try:
        with np.errstate(all="ignore"):
            return _build(model, data, tuning)
    except RecursionError:
        message = "a chain of `<-` nodes that depend on unknown states is too long to follow"
        raise InputError(message, model.program.span) from None


def _build(model: BugsModel, data: Data, tuning: Tuning) -> BugsTarget:
    structure, tape = structure_of(model, data), Tape()
    roles, graph = structure.plan.roles, structure.plan.graph
    recursive = recursions(roles)
    firsts = frozenset(map(first_value, recursive))
    coordinates = Coordinates(
        tape, tuning.centring, tuning.softplus_scales, firsts if tuning.integrate_first else frozenset()
    )
    on_tape = OnTape(roles, tape)
    densities = Densities(on_tape)
    unknowns = Unknowns(densities, coordinates, recursive)
    unknowns.place_all()
    if not len(coordinates):  # all is summed out or drawn, but the sampler needs something to move
        z = coordinates.new("", [""], model.program.span)
        coordinates.priors.append(symbolic.apply(tape, forecasts.standard_density, z))
    sampled = [graph.statements[number] for number in np.unique(graph.statement_of[roles.sampled])]
    coordinates.descriptions += [(one.name, distribution_text(one)) for one in sampled]
    sums = sum_out(structure.plan, densities, tuning.supports)
    units = _units(structure.plan, densities, sums)
    quantities, drawn, drawn_cells = _quantities(on_tape, structure.monitored)
    return BugsTarget(
        name=model.name,
        span=model.program.span,
        recipe=Recipe(build_target, model, data, tuning),
        traits=_traits(roles, coordinates, firsts, recursive),
        tape=tape,
        coordinates=coordinates,
        units=[units] if units.nodes.size else [],
        descriptions=[_description(roles, data)],
        quantities=quantities,
        drawn_quantities=drawn,
        data_columns=[array.ravel() for array in data.arrays.values() if array.size > 1],
        watches=_watches(unknowns),
        notes=[*structure.notes, *on_tape.notes, *_approximation_notes(roles)],
        plan=structure.plan,
        densities=densities,
        afterwards=Afterwards(on_tape, sums.parts, drawn_cells),
    )


def distribution_text(statement: Statement) -> str:
    """As it was written, up to the end of its line."""
    start, whole = statement.random.distribution.span, statement.span
    end = whole.column - 1 + whole.width if whole.line == start.line else len(start.text)
    return " ".join(start.text[:end].rpartition("~")[2].partition("#")[0].split())


def _units(plan: Plan, densities: Densities, sums: Sums) -> Units:
    """Each group is a unit, and so is each term that reads no state."""
    tape, terms = densities.tape, Terms(densities, in_logs=True)
    alone = np.flatnonzero(plan.roles.terms & (plan.group < 0))
    logs = terms.of(densities.on_tape, alone)
    for node in alone[logs == densities.never][:1]:
        raise terms.impossible(densities.on_tape, node, None, [])
    pieces = np.concatenate([logs, *(part.pieces for part in sums.parts)])
    owners = np.concatenate([plan.sizes.size + np.arange(alone.size), *(part.piece_groups for part in sums.parts)])
    each = tape.grouped(owners, plan.sizes.size + alone.size, pieces, ONE)
    nodes, unit_of, counts = np.unique(each[each != ZERO], return_inverse=True, return_counts=True)
    slots = np.zeros((nodes.size, 0))
    return Units(nodes, counts.astype(float), unit_of, pieces, np.ones(pieces.size), slots, sums.cuts)


def _quantities(on_tape: OnTape, cells: np.ndarray) -> tuple[list[Quantity], list[Quantity], np.ndarray]:
    """Those on the tape, those that are drawn afterwards, and the cells of these."""
    graph, roles, layout = on_tape.graph, on_tape.roles, on_tape.layout
    computed, wanted = ~graph.is_random, np.zeros(graph.size + 1, bool)
    wanted[layout.owner[cells]] = True
    wanted = wanted[:-1] | reach(graph.parents, wanted[:-1], ~graph.is_observed)
    off_tape = reach(graph.children, graph.is_random & ~graph.is_observed & ~roles.sampled, computed)
    on_tape.in_likelihood = False
    for statement, rows in graph.in_order(wanted & computed & ~roles.needed & ~off_tape):
        with contextlib.suppress(NeedsNumbersError):
            on_tape.compute(statement, rows)
    on_tape.in_likelihood = True
    known = ~np.isnan(on_tape.number[cells])
    nodes = np.where(known, on_tape.algebra.nodes(on_tape.number[cells]), on_tape.node[cells])
    lows, highs = on_tape.ranges.of(np.maximum(nodes, ZERO))
    quantities: list[Quantity] = []
    drawn: list[Quantity] = []
    for cell, node, is_known, low, high in zip(*(x.tolist() for x in (cells, nodes, known, lows, highs)), strict=True):
        array, is_random = layout.array_at(cell), not is_known and graph.is_random[layout.owner[cell]]
        quantity = Quantity(array.label(cell), Role.PARAMETER if is_random else Role.DERIVED, {}, [], fixed=is_known)
        quantity.array, quantity.index = array.name, array.index(cell)
        if node >= 0:
            quantity.nodes, quantity.bounds = [node], (low, high) if low < high else quantity.bounds
        (quantities if node >= 0 else drawn).append(quantity)
    return quantities, drawn, cells[nodes < 0]


def _traits(roles: Roles, coordinates: Coordinates, firsts: frozenset[str], recursive: set[str]) -> Traits:
    graph = roles.graph
    has_classes = bool((roles.summed & roles.with_distribution(["dcat"])).any())
    return Traits(
        may_hide_classes=False,  # as in JAGS, classes keep the labels that the chains give them
        has_several_states=has_classes,
        has_recursions=bool(recursive),
        fits_curves=bool((graph.is_observed & ~roles.with_distribution(["dbern", "dcat", "dmulti"])).any()),
        error_sds=_behind_precisions(roles, graph.is_observed),
        latent_sds=_behind_precisions(roles, roles.sampled),
        first_values=firsts & {coordinate.parameter for coordinate in coordinates},
    )


def _behind_precisions(roles: Roles, nodes: np.ndarray) -> frozenset[str]:
    """The unknowns behind the precisions of the normals among these nodes."""
    graph = roles.graph
    numbers = np.unique(graph.statement_of[nodes & roles.with_distribution(["dnorm", "dlnorm", "dt"])])
    precisions = (graph.statements[number].random.distribution.arguments[1] for number in numbers)
    behind = {name for precision in precisions for name in graph.layout.behind(s.names_in(precision))}
    return frozenset(behind.intersection(graph.names(roles.sampled)))


def _description(roles: Roles, data: Data) -> Description:
    graph = roles.graph
    sentences = ["The model was written in the BUGS language."]
    if names := graph.names(roles.summed | roles.censored):
        sentences.append(
            f"The latent values of {listing(names)} were summed or integrated out of the likelihood, so its deviance"
            " and information criteria are not those of JAGS, which are conditional on them."
        )
    sentences += [f"{note.message[0].upper()}{note.message[1:]}." for note in _approximation_notes(roles)]
    count = int(graph.is_observed.sum())
    return Description(data.digest.encode(), graph.names(graph.is_observed), count, count, count, sentences, [])


def _approximation_notes(roles: Roles) -> list[Note]:
    statements = [one for one in roles.graph.statements if one.name in roles.approximate]
    counts = list(dict.fromkeys(one.name for one in statements if one.distribution in ("dpois", "dbin", "dnegbin")))
    others = [name for name in roles.approximate if name not in counts]
    parts = (
        [f"the counts {listing(counts)} are approximate: each is a gamma with the count's mean and variance"]
        if counts
        else []
    )
    parts += [f"the values of {listing(others)} are approximate: they are not kept to whole numbers"] if others else []
    return [Note(Kind.APPROXIMATE_COUNTS, part, statements[0].span if statements else None) for part in parts]


def _watches(unknowns: Unknowns) -> list[Watch]:
    def joined(found: list[tuple[Statement, Nodes]]) -> dict[tuple[str, Span], Nodes]:
        return {(one.name, one.span): np.concatenate([n for other, n in found if other is one]) for one in dict(found)}

    watches = []
    for (name, span), means in joined(unknowns.approximate_means).items():
        message = f"`{name}` is expected to be under 1 at {{count}}, which is too small for `--approximate`"
        watches.append(Watch(means, 1, np.inf, f"{message}; treat the results as rough", "node", span, 0.2))
    for (name, span), sizes in joined(unknowns.densities.continuous_sizes).items():
        message = (
            f"`{name}` is counted out of fewer than 10 animals at {{count}}; with so few, `--approximate` can move the"
            " estimates by more than their standard errors"
        )
        watches.append(Watch(sizes, 10, np.inf, message, "node", span, 0.2))
    return watches
