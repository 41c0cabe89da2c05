"""One set of capture histories as a term of the likelihood."""

from dataclasses import dataclass, field, replace

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.used_cells import UsedCells
from msmodel.compile.likelihood.abundance.never_seen import (
    NeverSeen,
    find_never_seen,
    in_periods,
    in_study,
    never_seen_terms,
    planned_abundance,
)
from msmodel.compile.likelihood.abundance.occupancy import is_of_sites, mean_occupancy, number_occupied
from msmodel.compile.likelihood.covariates.marginalise import cuts, expand
from msmodel.compile.likelihood.covariates.observations import argument_rows, check_values, log_densities
from msmodel.compile.likelihood.histories.nesting import followed_until, oldest_age, oldest_possible
from msmodel.compile.likelihood.histories.simulate import HistorySimulator
from msmodel.compile.likelihood.histories.summary import describe_histories, saturated
from msmodel.compile.likelihood.hmm import detection, imputation, measurements, streaming
from msmodel.compile.likelihood.hmm.animals import Animals, find_animals
from msmodel.compile.likelihood.hmm.chains import used_rows
from msmodel.compile.likelihood.hmm.pieces import cut_into_pieces, require_possible
from msmodel.compile.likelihood.hmm.walks import Walks, build_walks, depends_on_unknowns
from msmodel.compile.likelihood.terms import Simulate
from msmodel.compile.steps.matrices import UsedRows, visit_step
from msmodel.data.dataset import Dataset
from msmodel.errors import Kind, Note
from msmodel.model.nesting import nesting_period
from msmodel.model.parts import Part
from msmodel.tape import ONE, UNKNOWN, Nodes, Program, Values, distinct
from msmodel.target.coordinates import Coordinates
from msmodel.target.tuning import Tuning
from msmodel.target.units import Description, Report, Units, Watch


@dataclass(frozen=True)
class HistoryTerm:
    animals: Animals  # as recorded
    complete: Animals  # with nodes in place of missing continuous covariates
    sample: Animals  # with stand-ins there instead
    streamed: list[str]
    never_seen: NeverSeen | None
    is_planned: bool
    imputed: list[imputation.Imputed] = field(default_factory=list)

    @classmethod
    def of(cls, evaluator: Evaluator, part: Part, tuning: Tuning) -> "HistoryTerm":
        animals = find_animals(evaluator, part, tuning)
        streamed = streaming.streamed_covariates(evaluator, animals, tuning.stream_above)
        never_seen = find_never_seen(evaluator, animals) if part.abundance else None
        sample = imputation.with_stand_ins(evaluator, animals)
        return cls(animals, animals, sample, streamed, never_seen, evaluator.variables.dataset.planned)

    def visit(self, used_cells: UsedCells) -> list[UsedRows]:
        evaluator, animals = used_cells.evaluator, self.sample
        used: list[UsedRows] = []
        for variant in self._as_they_might_be(animals):
            rows = streaming.representatives(variant, self.streamed)
            rows = expand(rows.distinct(rows.columns)[0], variant.unknowns)[0]
            used += used_rows(evaluator, variant, rows, used_cells.tracked)
        for step in used:
            visit_step(used_cells, step)
        used_cells.visit(animals.part.abundance, animals.frame)
        for distribution in animals.distributions:
            if distribution.statement.name not in animals.frame:
                chosen = imputation.modelled(evaluator, animals, distribution)
                rows = imputation.series_rows(evaluator, animals, distribution, chosen)
            else:
                rows = expand(animals.frame.distinct(animals.frame.columns)[0], animals.unknowns)[0]
            for expr in distribution.expressions:
                used_cells.visit(expr, argument_rows(evaluator, distribution, rows))
        for distribution in animals.measurements:
            rows = measurements.used_frame(evaluator, animals, distribution, *expand(animals.frame, animals.unknowns))
            for expr in distribution.expressions:
                used_cells.visit(expr, argument_rows(evaluator, distribution, rows))
        return used

    def _as_they_might_be(self, animals: Animals) -> list[Animals]:
        """The never-seen have a memory of their own, and a plan has no history yet, so it could have any."""
        if animals.remembers and self.is_planned:
            return [animals.remembering(seen_before=before, seen_last=last) for before in (0, 1) for last in (0, 1)]
        counts_unseen = animals.part.conditioning != "first_occasion" and not animals.part.from_first_capture
        return [animals, animals.remembering()] if animals.remembers and counts_unseen else [animals]

    def completed(self, evaluator: Evaluator, coordinates: Coordinates) -> "HistoryTerm":
        for item in self.animals.covariates:
            check_values(evaluator, item)
        if self.is_planned:
            return self
        measurements.check_measurements(evaluator, self.animals)
        if (days := nesting_period(evaluator.model)) and (oldest := oldest_age(self.animals.histories)) > days:
            message = (
                f"some nests were followed to an age of {oldest:g} days; those days count in `S`, but not in `success`"
            )
            evaluator.variables.notes.append(
                Note(Kind.DATA, message, evaluator.model.definitions["nesting_period"].span)
            )
        complete, imputed = imputation.impute(evaluator, coordinates, self.animals)
        return replace(self, complete=complete, imputed=imputed)

    def build(self, evaluator: Evaluator) -> Units:
        tape, histories = evaluator.tape, self.animals.histories
        animals = streaming.with_slots(tape, self.complete, self.streamed)
        evaluator = evaluator.reading_nodes(animals.as_nodes)
        # Equal histories with equal covariates are one pattern.
        shapes = distinct(np.column_stack([histories.events, histories.last]))[1]
        records, pattern_of = distinct(np.column_stack([shapes, animals.frame.matrix(animals.frame.columns)]))
        walks = build_walks(evaluator, animals.take(records))
        pieces = cut_into_pieces(tape, walks)
        require_possible(walks, pieces)
        owners, logs = self._covariate_terms(evaluator, walks.animals, records)
        owners, logs = np.concatenate([pieces.owners, owners]), np.concatenate([pieces.logs, logs])
        # A unit is a pattern with its streamed values. Like ones lie together, which saves the sweeps some work.
        slots, order = streaming.slot_values(self.animals, self.streamed), np.argsort(pattern_of, kind="stable")
        firsts, inverse = distinct(np.column_stack([pattern_of, slots])[order])
        unit_of, patterns = inverse[np.argsort(order)], pattern_of[order[firsts]]
        nodes, counts = tape.grouped(owners, len(records), logs, ONE)[patterns], np.bincount(unit_of, histories.counts)
        units = Units(
            nodes, counts, unit_of, logs, np.bincount(pattern_of, histories.counts)[owners], slots[order[firsts]]
        )
        units.cuts.extend(cuts(evaluator, walks.rows, walks.origin, animals.unknowns, units, patterns))
        units.watches.extend(_unconstrained(walks))
        units.watches.extend(measurements.collapsing(evaluator, walks.animals, walks.rows, walks.origin))
        if not self.streamed:
            _guard_absent_histories(evaluator, walks, units)
        if walks.ever_seen is not None:
            units.reports.extend(in_study(evaluator, self.animals, walks, pieces.whole, pattern_of))
        if walks.seen_in is not None:
            units.reports.extend(in_periods(evaluator, self.animals, walks, pieces.whole, pattern_of))
        if is_of_sites(animals.part):
            units.reports.extend(self._of_sites(evaluator, walks, pieces.whole, pattern_of))
        return units if self.never_seen is None else _with_never_seen(evaluator, units, self.never_seen)

    def _of_sites(self, evaluator: Evaluator, walks: Walks, whole: Nodes, pattern_of: np.ndarray) -> list[Report]:
        plain = Evaluator(evaluator.scope, evaluator.tape, evaluator.parameters) if self.streamed else evaluator
        reports = mean_occupancy(plain, self.complete)
        if not self.streamed:
            return reports + number_occupied(
                evaluator, walks, whole, np.bincount(pattern_of, self.animals.histories.counts)
            )
        message = "`occupied` is left out, since so many sites have covariates of their own; `decode` gives each"
        evaluator.variables.notes.append(Note(Kind.ESTIMATE, message, subject="occupied"))
        return reports

    def true_totals(self, evaluator: Evaluator) -> list[Report]:
        """What a study of simulated data aims at."""
        if self.is_planned and self.animals.part.conditioning == "ever_seen":
            return planned_abundance(evaluator, self.animals)
        return mean_occupancy(evaluator, self.complete) if is_of_sites(self.animals.part) else []

    def _covariate_terms(self, evaluator: Evaluator, animals: Animals, records: np.ndarray) -> tuple[np.ndarray, Nodes]:
        """The log-densities of recorded covariates, with the pattern that each belongs to."""
        owners, logs = [np.zeros(0, int)], [np.zeros(0, np.int32)]
        for item in animals.covariates:
            if not depends_on_unknowns(evaluator, animals, item.name):
                known = ~np.isnan(self.animals.frame[item.name][records])
                owners.append(np.flatnonzero(known))
                logs.append(log_densities(evaluator, item.distribution, animals.frame.take(known)))
        for distribution in animals.series_distributions:
            known = ~np.isnan(self.animals.series(distribution.statement.name)[records])
            known &= imputation.modelled(evaluator, animals, distribution)
            owners.append(np.nonzero(known)[0])
            logs.append(
                log_densities(evaluator, distribution, imputation.series_rows(evaluator, animals, distribution, known))
            )
        return np.concatenate(owners), np.concatenate(logs)

    def describe(self) -> Description:
        classes = () if self.never_seen is None else tuple(self.never_seen.seen.tolist())
        return describe_histories(self.animals, classes, [item.name for item in self.imputed])

    def simulator(self, evaluator: Evaluator, notes: list[Note]) -> Simulate:
        simulator, name = HistorySimulator(evaluator, self.animals, self.never_seen, notes), self.animals.part.name
        days = nesting_period(evaluator.model)
        if days is None:
            return simulator

        def until_hatching(dataset: Dataset, point: np.ndarray, random: np.random.Generator) -> Dataset:
            drawn = simulator(dataset, point, random)
            return replace(drawn, parts=drawn.parts | {name: followed_until(drawn.parts[name], days)})

        return until_hatching

    def other_outcomes(self, evaluator: Evaluator, random: np.random.Generator) -> list[Program]:
        """Histories drawn with every possible step about as likely as any other, so that rare cells show too."""
        evaluator = evaluator.fork()
        animals = HistorySimulator(evaluator, self.sample.unmeasured(), None, []).any_histories(random)
        if (oldest := oldest_possible(evaluator.model, self.animals.histories)) < np.inf:
            animals = animals.with_histories(followed_until(animals.histories, oldest))
        programs = []
        for variant in [animals] if self.never_seen is None else [animals, self.sample]:
            nodes = np.unique(_expected(evaluator, variant, _log_probabilities(evaluator, variant)))
            programs.append(Program(evaluator.tape, nodes[(nodes != UNKNOWN) & evaluator.tape.is_free(nodes)]))
        return programs

    def misfit(self, evaluator: Evaluator, units: Units, point: np.ndarray) -> float:
        """The deviance against a model with every history at its observed frequency.

        Measurements have no such model, so it is that of the events alone.
        """
        if self.animals.measurements:
            evaluator = evaluator.fork()
            units = replace(self, animals=self.animals.unmeasured(), complete=self.complete.unmeasured()).build(
                evaluator
            )
        total = Program(evaluator.tape, units.nodes, slots=units.slots).values(point) @ units.counts
        return 2 * float(saturated(self.animals)[0] - total + Values(evaluator.tape, units.not_misfit)(point))


def _log_probabilities(evaluator: Evaluator, animals: Animals) -> Nodes:
    pieces = cut_into_pieces(evaluator.tape, build_walks(evaluator, animals))
    return evaluator.tape.grouped(pieces.owners, animals.frame.size, pieces.logs, ONE)


def _expected(evaluator: Evaluator, animals: Animals, logs: Nodes) -> Nodes:
    """Under `abundance N`, the data tell only how many to expect with each history that can be seen (Sanathanan 1972).

    The binomial shape of the one count of the seen would formally give N too, so no N would ever be confounded.
    """
    if animals.part.abundance is None:
        return logs
    sizes = evaluator.tape.log(evaluator.nodes(animals.part.abundance, animals.frame))
    return evaluator.tape.add(logs, sizes)[animals.histories.seen]


def _with_never_seen(evaluator: Evaluator, units: Units, never_seen: NeverSeen) -> Units:
    tape, ones = evaluator.tape, np.ones(len(never_seen.seen))
    nodes, log_seen = never_seen_terms(evaluator, never_seen)
    return replace(
        units,
        nodes=np.concatenate([units.nodes, nodes]),
        counts=np.concatenate([units.counts, ones]),
        unit_of=np.concatenate([units.unit_of, len(units.nodes) + np.arange(len(ones))]),
        pieces=np.concatenate([units.pieces, nodes]),
        weights=np.concatenate([units.weights, ones]),
        slots=np.zeros((len(units.nodes) + len(ones), 0)),
        not_misfit=tape.total(np.concatenate([nodes, log_seen]), np.concatenate([ones, never_seen.seen])),
    )


def _guard_absent_histories(evaluator: Evaluator, walks: Walks, units: Units) -> None:
    """Unconstrained steps could give a chance below 0 to histories that the data happen to lack.

    The others would then share more than all the probability, and the deviance would fall for it.
    """
    tape, animals = evaluator.tape, walks.animals.unmeasured()
    steps = [step for step in animals.part.steps if step.unconstrained]
    if not steps:
        return
    if animals.part.from_first_capture:
        logs, what = _never_again(evaluator, animals), "some released animals no chance of never being seen again"
    else:
        plain = None if walks.animals.measurements else walks.chains
        unseen = detection.chains_while_unseen(evaluator, animals, walks.rows, plain)
        chances = detection.first_sightings(tape, unseen, walks.events, animals.histories.recovery)[0]
        logs = tape.log(tape.add(chances, tape.constant(1e-9)))  # a chance of exactly 0 is allowed
        what = "no chance of a first sighting on some occasion"
    logs = np.setdiff1d(logs, [UNKNOWN])
    logs = logs[tape.is_free(logs)]
    if logs.size:
        message = (
            f"the estimates leave {what}, which is as far as they can go. Standard errors take that as known and may"
            " be too small; `--profile all` does not"
        )
        units.barriers.append(logs)
        units.watches.append(Watch(logs, np.log(1e-6), np.inf, message, "cell", steps[-1].span))


def _never_again(evaluator: Evaluator, animals: Animals) -> Nodes:
    """For each record, the log-probability that it would have had with no event after its first period."""
    histories, period_of = animals.histories, animals.calendar.period_of
    later = period_of > period_of[histories.first][:, None]
    events = np.where(later, np.minimum(histories.events, 0), histories.events)
    return _log_probabilities(evaluator, animals.with_histories(replace(histories, events=events)))


def _unconstrained(walks: Walks) -> list[Watch]:
    watches = []
    matrices = {"initial": walks.chains.initial, "transition": walks.chains.transition, "event": walks.chains.event}
    for step in walks.animals.part.steps:
        nodes = matrices[step.kind]
        if step.unconstrained and nodes is not None and not walks.animals.as_nodes:
            message = f"at the estimates, `{step.title}` has {{count}} below 0, which no population could give; they"
            message += " are allowed, as in MARK, but cannot be simulated, projected or decoded"
            watches.append(Watch(np.setdiff1d(nodes, [UNKNOWN]), -1e-6, np.inf, message, "cell", step.span))
    return watches
