"""The observed columns of the tables as a term of the likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.context.row_lags import RowLag, with_lags
from msmodel.compile.context.used_cells import UsedCells
from msmodel.compile.context.variables import Source
from msmodel.compile.likelihood.covariates.draws import draw_columns, law_on
from msmodel.compile.likelihood.covariates.observations import (
    Observed,
    argument_rows,
    check_values,
    log_densities,
    observed_in,
    require_known,
)
from msmodel.compile.likelihood.tables.elimination import Chances, chances_before_data, sum_out
from msmodel.compile.likelihood.tables.totals import totals
from msmodel.compile.likelihood.tables.transitions import draw_chain, first_and_later, previous
from msmodel.compile.likelihood.tables.unknowns import Summed, find_summed, mentioned, with_values
from msmodel.compile.likelihood.terms import Simulate
from msmodel.compile.parameters.arguments import has_continuous_size
from msmodel.compile.steps.matrices import UsedRows
from msmodel.data.dataset import Dataset
from msmodel.data.tables import Table
from msmodel.errors import InputError, Kind, Note, Span, plural
from msmodel.model.chains import Addend, Chain, expressions_of
from msmodel.model.distributions import Distribution
from msmodel.tape import ONE, Program, Values
from msmodel.target.coordinates import Coordinates
from msmodel.target.families import SMALLEST_MEAN
from msmodel.target.tuning import Tuning
from msmodel.target.units import Cut, Description, Units, Watch


@dataclass(frozen=True)
class TableTerm:
    observed: list[Observed]
    summed: dict[str, Summed]
    in_sums: list[Observed]  # those of `observed` that depend on a value that is summed out
    gaps: list[Observed]  # the rows on which a covariate is imputed

    @classmethod
    def of(cls, evaluator: Evaluator, tuning: Tuning) -> "TableTerm":
        for distribution in evaluator.model.observations:  # this gives the tables the lags of their columns
            evaluator.scope.all_needs(distribution.expressions, wide=True)
        found = [
            item for source in evaluator.variables.tables for item in observed_in(source, evaluator.model.observations)
        ]
        order = [distribution.statement.name for distribution in evaluator.model.observations]
        observed = [_chosen_rows(evaluator, item) for item in sorted(found, key=lambda item: order.index(item.name))]
        pairs = [_known_and_missing(evaluator, item) for item in observed]
        observed, gaps = [known for known, _ in pairs], [missing for _, missing in pairs if missing.rows.size]
        in_sums = [item for item in observed if mentioned(evaluator, item.distribution)]
        return cls(observed, find_summed(evaluator, in_sums, tuning), in_sums, gaps)

    @property
    def plain(self) -> list[Observed]:
        return [item for item in self.observed if all(item is not other for other in self.in_sums)]

    def visit(self, used_cells: UsedCells) -> list[UsedRows]:
        evaluator = used_cells.evaluator
        # A column that is empty throughout is a design for `simulate`.
        uses: list[tuple[Addend, Frame]] = [
            (item.distribution, item.frame if item.frame.size else item.source.frame) for item in self.observed
        ]
        uses += [(item.distribution, item.frame) for item in self.gaps]
        for unknown in self.summed.values():
            if isinstance(chain := unknown.distribution, Chain):
                first, later = first_and_later(evaluator, chain, unknown.levels)
                later, _ = later.join(Frame({previous(chain): unknown.values[:4]}))
                uses += [(addend, first) for addend in chain.first] + [(addend, later) for addend in chain.later]
            else:
                uses.append((unknown.distribution, unknown.levels))
        for addend, frame in uses:
            needs = evaluator.scope.all_needs(expressions_of(addend))
            unknowns = [self.summed[name] for name in sorted(needs & self.summed.keys())]
            rows, _ = with_values(frame, [replace(unknown, values=unknown.values[:4]) for unknown in unknowns])
            for expr in expressions_of(addend):
                used_cells.visit(
                    expr, argument_rows(evaluator, addend, rows) if isinstance(addend, Distribution) else rows
                )
        return []

    def completed(self, evaluator: Evaluator, coordinates: Coordinates) -> "TableTerm":
        for item in self.observed:
            check_values(evaluator, item)
        for item in self.gaps:
            coordinates.imputed.append(log_densities(evaluator, item.distribution, item.frame))
            coordinates.latent_densities.append(coordinates.imputed[-1])
        return self

    def build(self, evaluator: Evaluator) -> Units:
        nodes = [
            np.zeros(0, np.int32),
            *(log_densities(evaluator, item.distribution, item.frame) for item in self.plain),
        ]
        chances: list[Chances] = []
        if any(item.frame.size for item in self.in_sums):
            sums, chances = sum_out(evaluator, self.in_sums, self.summed)
            nodes.append(sums)
        units = Units.plain(np.concatenate(nodes))
        units.watches.extend(
            _underflow(evaluator, item)
            for item in self.plain
            if item.distribution.family.name in ("poisson", "negbinomial")
        )
        evaluator.variables.notes.extend(
            _out_of_approximate(item) for item in self.plain if has_continuous_size(evaluator, item.distribution)
        )
        for given in chances:
            units.reports.extend(totals(evaluator, given, self.in_sums))
            if given.unknown.is_cut:
                units.cuts.append(self._cut(evaluator, given))
        return units

    def _cut(self, evaluator: Evaluator, chances: Chances) -> Cut:
        """What lies past the last value is judged by the chance of that value, given the data."""
        unknown, statement = chances.unknown, chances.unknown.distribution.statement
        at_last = evaluator.tape.dot(chances.nodes[chances.rows[unknown.name] == unknown.values[-1]], ONE)
        largest = max(item.frame[item.name].max(initial=0) for item in self.in_sums)
        most, last = int(min(unknown.most, max(500, 50 * largest))), int(unknown.values[-1])
        return Cut(
            unknown.name, last, Values(evaluator.tape, at_last), statement.upto is not None, most, statement.span, True
        )

    def chances(self, evaluator: Evaluator) -> list[Chances]:
        return sum_out(evaluator, self.in_sums, self.summed)[1] if self.summed else []

    def describe(self) -> Description:
        content = b"".join(np.sort(item.frame[item.name]).astype("<f8").tobytes() for item in self.observed)
        rows = sum(item.frame.size for item in self.observed)
        # A site is one observation, as in unmarked. A lone chain has only its years to count.
        sizes = (one.units.size if one.units.size > 1 else one.levels.size for one in self.summed.values())
        size = sum(item.frame.size for item in self.plain) + min(sizes, default=0)
        integrated = [f"{name} by summation" for name in self.summed]
        latent = [f"missing values of {item.name}" for item in self.gaps]
        sentences = [
            f"{unknown.name} was summed out for each {' and '.join(unknown.keys)}, from {unknown.values[0]:g} to"
            f" {unknown.values[-1]:g}."
            for unknown in self.summed.values()
        ]
        observed = [item.name for item in self.observed]
        return Description(content, observed, rows, rows, size, sentences, integrated, latent=latent)

    def simulator(self, evaluator: Evaluator, notes: list[Note]) -> Simulate:
        variables = evaluator.variables
        for item in self.observed:
            if item.name in variables.lookups or item.name in variables.table_covariates:
                message = (
                    f"`{item.name}` is both observed and a covariate of the sites or years, or has gaps to impute,"
                )
                raise InputError(f"{message} so new data cannot be simulated", item.distribution.statement.span)

        def simulate(dataset: Dataset, point: np.ndarray, random: np.random.Generator) -> Dataset:
            scratch = evaluator.fork()
            unknowns = self._draw_summed(scratch, point, random)
            drawn = {
                id(source.table): self._draw_table(scratch, source, unknowns, point, random)
                for source in evaluator.variables.tables
            }
            return replace(dataset, tables=[drawn.get(id(table), table) for table in dataset.tables])

        return simulate

    def _draw_summed(
        self, evaluator: Evaluator, point: np.ndarray, random: np.random.Generator
    ) -> dict[str, np.ndarray]:
        drawn: dict[str, np.ndarray] = {}
        for name, unknown in reversed(self.summed.items()):
            rows = self._with_unknowns(unknown.levels, drawn)
            if isinstance(unknown.distribution, Chain):
                drawn[name] = draw_chain(evaluator, unknown.distribution, rows, point, random)
            else:
                drawn[name] = draw_columns(evaluator, [unknown.distribution], rows, point, random)[name]
        return drawn

    def _with_unknowns(self, frame: Frame, drawn: dict[str, np.ndarray]) -> Frame:
        known = [name for name in drawn if set(self.summed[name].keys) <= frame.columns.keys()]
        return frame.assign({name: np.append(drawn[name], np.nan)[self.summed[name].level_of(frame)] for name in known})

    def _draw_table(
        self,
        evaluator: Evaluator,
        source: Source,
        unknowns: dict[str, np.ndarray],
        point: np.ndarray,
        random: np.random.Generator,
    ) -> Table:
        items, before = [item for item in self.observed if item.source is source], source.frame
        if not items:
            return source.table
        order = np.arange(before.size)
        if any(item.rows.size for item in items):  # real data are drawn in an order that does not depend on the file's
            order = np.lexsort(before.matrix(sorted(before.columns)).T)
        frame = self._with_unknowns(before.take(order), unknowns)
        # Rows that the model does not observe stay as they are; a column empty throughout is a design to be filled.
        used = {item.name: np.isin(order, item.rows) | (not item.rows.size) for item in items}
        lags = [lag for lag in _lags_in(evaluator, items) if lag.name in used]
        for rows in filter(np.size, _in_turn(frame, lags)):
            drawn = draw_columns(evaluator, [item.distribution for item in items], frame.take(rows), point, random)
            for name in used:
                values, is_new = frame[name].copy(), used[name][rows] & ~(bool(lags) & np.isnan(drawn[name]))
                values[rows[is_new]] = drawn[name][is_new]
                frame = frame.assign({name: values})
            frame = with_lags(frame, lags)
        for lag in (lag for lag in lags if np.isnan(frame[lag.name]).all()):
            raise InputError(f"to simulate this lag, the table must have the first `{lag.name}`", lag.span)
        columns = dict(source.table.columns)
        for name in used:
            labels, values = evaluator.variables.labels.get(name), frame[name][np.argsort(order)]
            columns[name] = replace(columns[name], values=values, labels=tuple(labels) if labels else None)
        return replace(source.table, columns=columns)

    def other_outcomes(self, evaluator: Evaluator, random: np.random.Generator) -> list[Program]:
        """A row's distribution is known once its arguments are. A sum has no such short cut.

        A chain's data might have ended in any year, so even a single site has as many outcomes as years.
        """
        evaluator = evaluator.fork()
        arguments = [
            evaluator.nodes(expr, item.frame)
            for item in self.plain
            for expr in item.distribution.arguments
            if item.distribution.family.name != "categorical"
        ]
        if evaluator.model.chains and any(item.frame.size for item in self.in_sums):
            arguments += [given.yearly for given in self.chances(evaluator) if given.yearly is not None]
        return [Program(evaluator.tape, np.unique(np.concatenate(arguments)))] if arguments else []

    def misfit(self, evaluator: Evaluator, units: Units, point: np.ndarray) -> float:
        return sum(self.pearson(evaluator, evaluator.variables.dataset, point).values())

    def pearson(self, evaluator: Evaluator, dataset: Dataset, point: np.ndarray) -> dict[str, float]:
        """Pearson's statistic for each observed column of `dataset`, which has this term's design."""
        sums, evaluator = {}, evaluator.fork()
        tables = dict(zip(map(id, evaluator.variables.dataset.tables), dataset.tables, strict=True))
        for item in (item for item in self.observed if item.distribution.family.name != "categorical"):
            beside = (other.name for other in self.observed if other.source is item.source)
            whole = item.source.frame.assign({name: tables[id(item.table)].columns[name].values for name in beside})
            frame = with_lags(whole, _lags_in(evaluator, [item])).take(item.rows)
            with np.errstate(all="ignore"):
                mean, variance = self._moments(evaluator, item, frame, point)
                sums[item.name] = float(np.nansum((frame[item.name] - mean) ** 2 / np.maximum(variance, 1e-12)))
        return sums

    def _moments(
        self, evaluator: Evaluator, item: Observed, frame: Frame, point: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of each row, over the distributions of what is summed out."""
        behind = evaluator.model.reached_from(mentioned(evaluator, item.distribution))
        unknowns = [unknown for name, unknown in self.summed.items() if name in behind]
        rows, origin = with_values(frame, unknowns)
        weights = np.ones(rows.size)
        for unknown in unknowns:
            weights *= Values(evaluator.tape, chances_before_data(evaluator, unknown, self.summed, rows))(point)
        weights /= np.bincount(origin, weights)[origin]
        frozen = law_on(evaluator, item.distribution, rows).at(point)
        mean = np.bincount(origin, weights * frozen.mean())
        return mean, np.bincount(origin, weights * (frozen.var() + (frozen.mean() - mean[origin]) ** 2))


def _lags_in(evaluator: Evaluator, items: list[Observed]) -> list[RowLag]:
    """The lags of their table's columns that these distributions use."""
    needs = evaluator.scope.all_needs((expr for item in items for expr in item.distribution.expressions), wide=True)
    return [
        lag
        for lag in evaluator.variables.row_lags.values()
        if lag.column in needs & items[0].source.frame.columns.keys()
    ]


def _in_turn(frame: Frame, lags: list[RowLag]) -> list[np.ndarray]:
    """The rows, in sets that can be drawn once those before them are."""
    if not lags:
        return [np.arange(frame.size)]
    if len({(lag.index, lag.offset < 0) for lag in lags}) > 1:
        raise InputError("to be simulated, the lags of observed columns must run one way along one index", lags[0].span)
    return [np.flatnonzero(frame[lags[0].index] == level) for level in lags[0].levels[:: -np.sign(lags[0].offset)]]


def _chosen_rows(evaluator: Evaluator, item: Observed) -> Observed:
    """Those that have a value, and that `at` chooses."""
    statement, source, rows, notes = item.distribution.statement, item.source, item.rows, evaluator.variables.notes
    if 0 < len(rows) < len(item.table):
        first = int(np.argmax(np.isnan(source.frame[item.name])))
        message = f"left out {plural(len(item.table) - len(rows), 'row')} where `{item.name}` is missing"
        notes.append(Note(Kind.DATA, message, item.table.span(first, item.name)))
    require_known(evaluator, source, rows, evaluator.scope.all_needs(statement.where))
    for selector in statement.where:
        chosen = evaluator.classes(selector, source.frame.take(rows)) >= 0
        if not chosen.any():
            raise InputError("this chooses no row", selector.span)
        if not chosen.all():
            message = f"this leaves out {plural((~chosen).sum(), 'row')} of {len(rows):,}"
            notes.append(Note(Kind.SPEC, message, selector.span))
        rows = rows[chosen]
    needs = evaluator.scope.all_needs(item.distribution.expressions, wide=True)
    for lag in _lags_in(evaluator, [item]):
        evaluator.variables.require_sound(lag.name, lag.span)
        if (lacking := np.isnan(source.frame[lag.column][rows])).any():
            shown = evaluator.variables.shown(lag.column)
            message = f"`{item.name}` is taken as given on {plural(lacking.sum(), 'row')} with no `{shown}`"
            notes.append(Note(Kind.SPEC, message, lag.span))
            rows = rows[~lacking]
    require_known(evaluator, source, rows, needs)
    return replace(item, rows=rows, frame=source.frame.take(rows))


def _known_and_missing(evaluator: Evaluator, item: Observed) -> tuple[Observed, Observed]:
    """The rows whose value is known, and those whose value is imputed. A site's value counts on one of its rows."""
    variables, rows, span = evaluator.variables, item.rows, item.distribution.statement.span
    if (covariate := variables.table_covariates.get(item.name)) is None:
        return item, replace(item, rows=rows[:0])
    if covariate.key:
        rows = rows[np.sort(np.unique(item.frame[covariate.key], return_index=True)[1])]
        message = f"`{item.name}` has one value for each {covariate.key}, which counts once"
        variables.notes.append(Note(Kind.SPEC, message, span))
    is_gap = variables.is_stand_in(item.name, item.source.frame[item.name][rows])
    for position in np.flatnonzero(~np.isin(covariate.stand_ins, item.frame[item.name]))[:1].tolist():
        raise InputError(
            f"`{item.name}` is missing on line {covariate.lines[position]}, and has no lag there; fill it in", span
        )
    known, missing = (
        replace(item, rows=some, frame=item.source.frame.take(some)) for some in (rows[~is_gap], rows[is_gap])
    )
    return known, missing


@dataclass(frozen=True)
class _RowOf:
    item: Observed

    def __call__(self, position: int) -> Span:
        return self.item.table.span(self.item.rows[position], self.item.name)


def _out_of_approximate(item: Observed) -> Note:
    message = (
        f"`{item.name}` is a binomial count out of an `approximate` one, which can move the estimates by more than"
        " their standard errors; without that word, a chain of counts within a site is summed exactly, as in"
        " `use dail_madsen`"
    )
    return Note(Kind.ACCURACY, message, item.distribution.statement.span)


def _underflow(evaluator: Evaluator, item: Observed) -> Watch:
    message = (
        f"the expected `{item.name}` underflows on {{count}}, and is held at {SMALLEST_MEAN:g}; check this row, which"
        " may lie far outside the range of the model"
    )
    nodes = evaluator.nodes(item.distribution.arguments[0], item.frame)
    return Watch(nodes, SMALLEST_MEAN, np.inf, message, "row", _RowOf(item))
