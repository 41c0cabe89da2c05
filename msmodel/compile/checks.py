"""What the driver says about a model as a whole, before any fit and after one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.likelihood.tables.unknowns import SEASONS
from msmodel.compile.parameters.distributed import Distributed
from msmodel.compile.parameters.ordering import gaps_of
from msmodel.compile.placing import Parameters
from msmodel.data.advice import SeveralSeasons
from msmodel.data.cells.header import fold
from msmodel.data.dataset import Dataset
from msmodel.data.histories import Histories
from msmodel.errors import InputError, Kind, Note, plural
from msmodel.language.spec import in_library
from msmodel.model.graph import Model
from msmodel.target.units import Watch

SMALLEST_APPROXIMATE = 1.0  # an expected count below which its gamma stand-in has no mode above 0
_TIED = 1e-3  # on the link scale


def data_for(model: Model, dataset: Dataset, notes: list[Note]) -> Dataset:
    """All-zero histories only where they count, and a record for each animal that has a value to impute."""
    parts = dict(dataset.parts)
    for part in model.parts:
        if part.name not in parts:
            raise InputError(
                'this model has steps but no data; add a line such as `histories "birds.inp"`', part.steps[0].span
            )
        histories = parts[part.name]
        if part.conditioning != "first_occasion" and not dataset.planned and not histories.seen.all():
            unseen = plural(histories.counts[~histories.seen].sum(), "all-zero history", "all-zero histories")
            notes.append(Note(Kind.DATA, f"left out {unseen}", histories.table.span(int(np.argmin(histories.seen)))))
            histories = histories.seen_only()
        columns = histories.table.columns | histories.series
        drawn = [item.statement.name for item in model.observations if not item.family.discrete]
        drawn = [name for name in drawn if name in model.mentioned or not _is_by_occasion(histories, name)]
        gaps = [
            np.isnan(columns[name].values).reshape(len(histories), -1).any(axis=1) for name in drawn if name in columns
        ]
        if gaps and not dataset.planned:
            lacking = np.any(gaps, axis=0)
            records = np.repeat(np.arange(len(histories)), np.where(lacking, histories.counts, 1).astype(int))
            histories = replace(histories.take(records), counts=np.where(lacking, 1, histories.counts)[records])
        parts[part.name] = histories
    return (
        dataset
        if all(parts[name] is original for name, original in dataset.parts.items())
        else replace(dataset, parts=parts)
    )


def _is_by_occasion(histories: Histories, name: str) -> bool:
    """Such a series is a measurement if nothing reads it, and its gaps are then left as they are."""
    return name in histories.series and histories.series[name].values.shape[1] >= len(histories.periods)


def parameter_watches(evaluator: Evaluator, parameters: Parameters) -> list[Watch]:
    watches, placed = [], parameters.placed
    for order in evaluator.model.orders:
        message = "the formulas let this order hold only on average, and it fails in {count}"
        gaps = np.concatenate(gaps_of(evaluator, placed, order))
        watches.append(Watch(gaps, -1e-6, np.inf, message, "cell", order.span))
    if (ordering := parameters.ordering) is not None:
        message = "the data oppose this order, so it makes {count} of values equal; k still counts them apart"
        for span in dict.fromkeys(ordering.spans):
            imposed = ordering.gaps(evaluator.tape)[[other == span for other in ordering.spans]]
            watches.append(Watch(imposed, _TIED, np.inf, message, "pair", span))
    for parameter in placed.values():
        if (
            isinstance(parameter, Distributed)
            and parameter.labels
            and parameter.prior.exact
            and parameter.prior.family.name == "gamma"
        ):
            shape, rate = (evaluator.nodes(argument, parameter.first_rows) for argument in parameter.prior.arguments)
            message = (
                f"`{parameter.name}` is expected to be under {SMALLEST_APPROXIMATE:g} at {{count}}, which is too small"
            )
            message += " for `approximate`; join it with another stage, or treat the results as rough"
            means = evaluator.tape.divide(shape, rate)
            watches.append(
                Watch(means, SMALLEST_APPROXIMATE, np.inf, message, "level", parameter.prior.statement.span, 0.2)
            )
    return watches


def approximate_names(model: Model) -> list[str]:
    priors = {name: parameter.prior for name, parameter in model.parameters.items()}
    return [name for name, prior in priors.items() if prior and prior.exact and not prior.statement.is_edge]


def closure_notes(evaluator: Evaluator) -> Iterator[Note]:
    """A model in which nothing changes, on data that span several seasons."""
    model, variables = evaluator.model, evaluator.variables
    if len(variables.sources) == 1 and any(isinstance(note, SeveralSeasons) for note in variables.dataset.notes):
        return  # the reading of the data has said so
    for part in model.parts:
        histories = variables.dataset.parts[part.name]
        if len(histories.visits or ()) > 1 and not part.chain("transition"):
            of_sites = part.conditioning == "first_occasion"
            subject, advice = ("each site", "dynamic_occupancy") if of_sites else ("the population", "robust")
            message = (
                f"this model is closed: it takes {subject} to stay as it is through all {len(histories.visits)}"
                f" periods, which overstates how many there are if it does not; `use {advice}` lets it change"
            )
            yield Note(Kind.SPEC, message, histories.table.declared)
    for name, summed in model.summed.items():
        keys = evaluator.scope.all_needs(summed.statement.indices)
        for source in variables.tables if in_library(summed.statement.span) and name not in model.chains else ():
            for column in source.frame.columns.keys() - keys if keys <= source.frame.columns.keys() else ():
                if fold(column) in SEASONS and not source.frame.determines(keys, column):
                    message = (
                        f"this model is closed: it takes each site to have the same `{name}` in every {column}, which"
                        f" overstates it if not; `use dail_madsen` lets it change, or give each its own with"
                        f" `{name}[site, {column}] ~ poisson(lambda)`"
                    )
                    yield Note(Kind.SPEC, message, source.table.declared)
