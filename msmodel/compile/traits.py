"""The facts about a spec's model that inference needs, and cannot see on the tape."""

from collections import Counter

from msmodel.compile.likelihood.histories.term import HistoryTerm
from msmodel.compile.likelihood.tables.term import TableTerm
from msmodel.compile.likelihood.terms import Term
from msmodel.data.dataset import Dataset
from msmodel.language.syntax import mentions
from msmodel.model.graph import Model
from msmodel.target.coordinates import Coordinates
from msmodel.target.target import Traits

_MANY_LEVELS = 50  # of a random effect; fewer may be years


def traits_of(model: Model, dataset: Dataset, terms: list[Term], coordinates: Coordinates) -> Traits:
    has_tables = any(isinstance(term, TableTerm) for term in terms)
    unknowns = [term.animals.unknowns for term in terms if isinstance(term, HistoryTerm)]
    effects = Counter(coordinate.parameter for coordinate in coordinates if coordinate.latent)
    priors = [parameter.prior for parameter in model.parameters.values() if not parameter.scale_of]
    return Traits(
        may_hide_classes=bool(model.steps or model.summed),
        has_several_states=any(len(part.states.labels) > 2 for part in model.parts),
        has_recursions=bool(model.cycles),
        fits_curves=has_tables,
        counts_never_seen=model.counts_never_seen,
        only_histories=not model.observations,
        individual_effects=max((sum(one.weights is not None for one in some) for some in unknowns), default=0),
        first_values=model.first_values,
        error_scales=tuple(
            (frozenset(model.reached_from({use.name for use in mentions(error.arguments[-1])})), bool(error.positive))
            for error in model.observations
            if error.family.location_scale
        ),
        latent_sds=_latent_sds(model, effects),
        thin_effects=() if has_tables else _thin_effects(model, dataset, effects),
        discrete_data=not model.counts_never_seen and all(item.family.discrete for item in model.observations),
        reported=frozenset(model.derived),
        has_normal_priors=any(prior and prior.family.name == "normal" for prior in priors),
    )


def _latent_sds(model: Model, effects: Counter[str]) -> frozenset[str]:
    names = {name for name, parameter in model.parameters.items() if parameter.scale_of}
    for name in effects.keys() & model.parameters.keys():
        prior = model.parameters[name].prior
        if prior is not None and prior.family.location_scale:
            names.update(use.name for use in mentions(prior.arguments[-1]))
    return frozenset(names)


def _thin_effects(model: Model, dataset: Dataset, effects: Counter[str]) -> tuple[str, ...]:
    """As when one ring number stands on two lines, so that its column no longer names each animal."""
    animals = sum(histories.counts.sum() for histories in dataset.parts.values())
    by_formula = [name for name, parameter in model.parameters.items() if any(term.random for term in parameter.terms)]
    return tuple(name for name in by_formula if effects[name] > max(_MANY_LEVELS, animals / 2))
