"""The facts about a model that inference needs, and cannot see on the tape."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Traits:
    """The first four choose how hard to search, so each must be stated."""

    may_hide_classes: bool  # classes that can swap their names
    has_several_states: bool  # living ones, among which a second mode is common
    has_recursions: bool
    fits_curves: bool  # the likelihood is flat wherever expected values miss the observed ones altogether
    is_regression: bool = False  # no expression combines parameters, so each can be tried at many sizes alone
    counts_never_seen: bool = False  # an abundance ties all units together, so that none can be left out alone
    only_histories: bool = False  # no other data bear on that abundance
    individual_effects: int = 0  # the most that one unit has, which are integrated by quadrature
    first_values: frozenset[str] = frozenset()  # the parameters from which latent states begin
    error_sds: frozenset[str] = frozenset()  # the standard deviations of observed columns
    latent_sds: frozenset[str] = frozenset()  # the standard deviations of effects and states
    has_normal_priors: bool = False
    discrete_data: bool = False  # the likelihood is a probability, and so at most 1
    reported: frozenset[str] = frozenset()  # the names that the model asks to be shown

    @property
    def sds(self) -> frozenset[str]:
        return self.latent_sds | self.error_sds
