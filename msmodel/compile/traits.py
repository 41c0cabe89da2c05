"""The facts about a spec's model that inference needs, and cannot see on the tape."""

from collections import Counter

from msmodel.compile.likelihood.histories.term import HistoryTerm
from msmodel.compile.likelihood.tables.term import TableTerm
from msmodel.compile.likelihood.terms import Term
from msmodel.language.syntax import mentions
from msmodel.model.graph import Model
from msmodel.target.coordinates import Coordinates
from msmodel.target.target import Traits


def traits_of(model: Model, terms: list[Term], coordinates: Coordinates) -> Traits:
    has_tables = any(isinstance(term, TableTerm) for term in terms)
    unknowns = [term.animals.unknowns for term in terms if isinstance(term, HistoryTerm)]
    effects = Counter(coordinate.parameter for coordinate in coordinates if coordinate.latent)
    priors = [parameter.prior for parameter in model.parameters.values() if not parameter.scale_of]
    return Traits(
        may_hide_classes=bool(model.steps or model.summed),
        has_several_states=any(len(part.states.labels) > 2 for part in model.parts),
        has_recursions=bool(model.cycles),
        fits_curves=has_tables,
        is_regression=not model.cycles and _is_regression(model),
        counts_never_seen=model.counts_never_seen,
        only_histories=not model.observations,
        individual_effects=max((sum(one.weights is not None for one in some) for some in unknowns), default=0),
        first_values=model.first_values,
        error_sds=_error_sds(model),
        latent_sds=_latent_sds(model, effects),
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


def _is_regression(model: Model) -> bool:
    arguments = (argument for item in model.observations for argument in item.arguments)
    reached = (model.reached_from({use.name for use in mentions(argument)}) for argument in arguments)
    return all(len(model.parameters.keys() & names) <= 1 for names in reached)


def _error_sds(model: Model) -> frozenset[str]:
    """In `normal(N, cv * N)`, that is `cv`."""
    errors = [item.arguments[-2:] for item in model.observations if item.family.location_scale]
    means, sds = (model.reached_from({use.name for e in errors for use in mentions(e[side])}) for side in (0, 1))
    return frozenset(name for name in sds - means if name in model.parameters)
