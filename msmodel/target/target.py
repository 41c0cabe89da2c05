"""The interface between making a model and estimating it.

A front end writes log-probabilities on a tape and fills in a `Target`. Inference knows nothing else of a model.
tests/inference/test_target.py makes one by hand.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from msmodel.errors import Note, Span
from msmodel.tape import ONE, ZERO, NodeLike, Nodes, Program, Tape, Values
from msmodel.target.coordinates import Coordinates
from msmodel.target.groups import LatentGroups
from msmodel.target.quantity import Quantity
from msmodel.target.traits import Traits
from msmodel.target.tuning import Tuning
from msmodel.target.units import Cut, DataSummary, Description, Units, Watch

_BARRIER_WEIGHT, _FLOOR_WEIGHT = 1e-6, 4e-5
_MOST_IN_A_GROUP = 2  # latent coordinates that quadrature integrates together


@dataclass(frozen=True)
class Recipe:
    """How to build a target again, which is quick. A target is too large to travel; this can be pickled."""

    builder: Callable[[Any, Any, Tuning], "Target"]
    model: Any  # only the builder knows what this and the data are
    data: Any
    tuning: Tuning = field(default_factory=Tuning)

    def build(self) -> "Target":
        return self.builder(self.model, self.data, self.tuning)


@dataclass
class LazyTarget:
    """A target that is built when first wanted, and pickled as its recipe."""

    recipe: Recipe
    built: "Target | None" = field(default=None, repr=False)

    @classmethod
    def of(cls, target: "Target") -> "LazyTarget":
        return cls(target.recipe, target)

    def __getstate__(self) -> dict[str, Any]:
        return {"recipe": self.recipe, "built": None}

    def get(self) -> "Target":
        if self.built is None:
            self.built = self.recipe.build()
        return self.built


@dataclass(frozen=True)
class StartValues:
    """Nodes that should have these values at the first start."""

    nodes: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    bounds: list[tuple[float, float]] = field(default_factory=list)


@dataclass
class Priors:
    """Those beyond the ones that came with the coordinates. Their nodes may be on a copy of the tape."""

    tape: Tape
    densities: list[Nodes] = field(default_factory=list)
    jacobians: list[Nodes] = field(default_factory=list)
    descriptions: list[tuple[str, str]] = field(default_factory=list)


def total_of(tape: Tape, groups: Sequence[NodeLike], weight: float = 1.0) -> int:
    return tape.total(np.concatenate([[ZERO], *map(np.ravel, groups)]).astype(np.int32), weight)


def barrier_of(tape: Tape, logarithms: Sequence[NodeLike]) -> int:
    """A faint term that keeps values in their range, since it is undefined outside."""
    return total_of(tape, logarithms, _BARRIER_WEIGHT)


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    """A point is an array of unbounded coordinates. Everything else is a node of one tape, run by a `Program`.

    Programs are laid out when first wanted. A front end may override the first three methods.
    """

    name: str
    span: Span | None = None  # where the model begins
    recipe: Recipe
    traits: Traits
    tape: Tape
    coordinates: Coordinates
    units: list[Units]
    descriptions: list[Description]  # of the data behind those
    quantities: list[Quantity]
    drawn_quantities: list[Quantity] = field(default_factory=list)  # not on the tape; only a posterior has them
    start_values: StartValues = field(default_factory=StartValues)
    data_columns: list[np.ndarray] = field(
        default_factory=list
    )  # among whose values a parameter may lie, as a date does
    watches: list[Watch] = field(default_factory=list)  # to be looked at, at the estimates
    notes: list[Note] = field(default_factory=list)

    def further_priors(self) -> Priors:
        return Priors(self.tape)

    def other_outcomes(self, random: np.random.Generator) -> list[Program]:
        """The log-probabilities of observations that could have been made instead, which tell what is estimable."""
        return []

    def draw_quantities(self, points: np.ndarray) -> np.ndarray:
        """`drawn_quantities` × chains × draws. The same points must give the same values."""
        return np.zeros((0, *points.shape[:-1]))

    # Building it again

    @property
    def tuning(self) -> Tuning:
        return self.recipe.tuning

    def with_tuning(self, tuning: Tuning) -> "Target":
        return replace(self.recipe, tuning=tuning).build()

    def for_fitting(self) -> "Target":
        """With the first values of latent states latent too, and forecasts that have no say in Laplace's method."""
        if self.traits.first_values and not self.tuning.integrate_first:
            return self.with_tuning(replace(self.tuning, integrate_first=True)).for_fitting()
        barriers = [*self.coordinates.barriers, *(barrier for units in self.units for barrier in units.barriers)]
        forecast = self.coordinates.uninformed([*barriers, *(units.nodes for units in self.units)])
        return self if forecast == self.tuning.forecast else self.with_tuning(replace(self.tuning, forecast=forecast))

    # Coordinates

    @property
    def size(self) -> int:
        return len(self.coordinates)

    @functools.cached_property
    def latent(self) -> np.ndarray:
        return np.array([coordinate.latent for coordinate in self.coordinates], dtype=bool)

    @functools.cached_property
    def unscaled(self) -> np.ndarray:
        return np.array([coordinate.unscaled for coordinate in self.coordinates], dtype=bool)

    @property
    def n_coefficients(self) -> int:
        return int((~self.latent).sum())

    # The data

    @functools.cached_property
    def unit_counts(self) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(units.counts for units in self.units)])

    @property
    def unit_of(self) -> np.ndarray:
        """For each record or row of the data."""
        begins = np.cumsum([0, *(len(units.nodes) for units in self.units)])
        return np.concatenate([units.unit_of + begin for units, begin in zip(self.units, begins, strict=False)])

    @property
    def cuts(self) -> list[Cut]:
        return [cut for units in self.units for cut in units.cuts]

    @property
    def data(self) -> DataSummary:
        return DataSummary.of(self.descriptions)

    @property
    def sentences(self) -> list[str]:
        """What a paper's methods should say of the likelihood."""
        return [sentence for description in self.descriptions for sentence in description.sentences]

    @property
    def integrated(self) -> list[str]:
        """What `fit` integrates out, and how."""
        method = "adaptive Gauss-Hermite quadrature" if self.small_groups() else "Laplace's method"
        latent = [*self.latent_effects, *(text for description in self.descriptions for text in description.latent)]
        summed = [text for description in self.descriptions for text in description.integrated]
        return [*(f"{text} by {method}" for text in latent), *summed]

    @property
    def latent_effects(self) -> list[str]:
        return [f"the hierarchical effects on {name}" for name in self.coordinates.with_effects]

    # Log-densities

    def program(self, nodes: NodeLike) -> Program:
        return Program(self.tape, nodes)

    @functools.cached_property
    def pointwise(self) -> Program:
        """The log-likelihood of each unit."""
        nodes = np.concatenate([np.zeros(0, np.int32), *(units.nodes for units in self.units)])
        return Program(self.tape, nodes, self.unit_counts, _stacked([units.slots for units in self.units]))

    @functools.cached_property
    def log_likelihood(self) -> Program:
        """With the densities of latent coordinates, ready to be integrated over them."""
        return self._log_density(self.tape, [])

    @functools.cached_property
    def log_penalised(self) -> Program:
        """What `fit --map` maximises: the priors on their own scales, without Jacobians."""
        return self._log_density(self._priors.tape, [*self.coordinates.priors, *self._priors.densities])

    @functools.cached_property
    def log_posterior(self) -> Program:
        coordinates, priors = self.coordinates, self._priors
        terms = [*coordinates.priors, *priors.densities, *coordinates.jacobians, *priors.jacobians]
        return self._log_density(priors.tape, terms)

    def latent_groups(self, priors: bool = False) -> LatentGroups | None:
        """Those of `log_likelihood`, or of `log_penalised`. None if covariates are streamed, or nothing is latent."""
        if not self.latent.any() or any(units.slots.size for units in self.units):
            return None
        if priors not in self._groups:
            coordinates, tape = self.coordinates, self._priors.tape if priors else self.tape
            extra = [*coordinates.priors, *self._priors.densities] if priors else []
            parts: list[tuple[NodeLike, Any]] = [(units.pieces, units.weights) for units in self.units]
            parts += [(nodes, 1.0) for nodes in (*coordinates.latent_densities, *extra)]
            parts += [(nodes, _BARRIER_WEIGHT) for nodes in self._barriers]
            terms = np.concatenate([np.ravel(nodes) for nodes, _ in parts])
            weights = np.concatenate([np.broadcast_to(weight, np.size(nodes)) for nodes, weight in parts])
            self._groups[priors] = LatentGroups.of(tape, terms, weights, self.latent)
        return self._groups[priors]

    def small_groups(self, priors: bool = False) -> LatentGroups | None:
        """The groups, if all are small enough for quadrature."""
        groups = self.latent_groups(priors)
        return groups if groups is not None and groups.largest <= _MOST_IN_A_GROUP else None

    @functools.cached_property
    def _groups(self) -> dict[bool, LatentGroups]:
        return {}

    @property
    def prior_descriptions(self) -> list[tuple[str, str]]:
        return [*self.coordinates.descriptions, *self._priors.descriptions]

    def barrier_at(self, point: np.ndarray) -> float:
        """The part of `log_likelihood` that only keeps values in their range."""
        return 0.0 if self._barrier == ZERO else float(Values(self.tape, self._barrier)(point))

    @property
    def _barriers(self) -> list[Nodes]:
        found = [*self.coordinates.barriers, *(barrier for units in self.units for barrier in units.barriers)]
        return [*found, self._floor_under_states()] if self.tuning.integrate_first else found

    def _floor_under_states(self) -> Nodes:
        """A search would take the deviation of latent states ever nearer 0, until rounding swamps their differences.

        This stops it where the deviance has next to nothing left to gain, whatever the units are.
        """
        scales = np.unique(np.concatenate([ONE, *self.coordinates.state_sds], None))
        scales = scales[self.tape.is_free(scales)]
        weight = _FLOOR_WEIGHT / _BARRIER_WEIGHT / max(1, len(scales))
        return self.tape.multiply(self.tape.constant(weight), self.tape.log(scales))

    @functools.cached_property
    def _barrier(self) -> int:
        return barrier_of(self.tape, self._barriers)

    @functools.cached_property
    def _priors(self) -> Priors:
        """Plain fitting never needs these. The barrier is written first, so that a copy of the tape has it."""
        _ = self._barrier
        return self.further_priors()

    def _log_density(self, tape: Tape, extra: list[Nodes]) -> Program:
        """The log-likelihood, the densities of the latent coordinates, and some more terms."""
        held = [units for units in self.units if not units.slots.size]
        streamed = [units for units in self.units if units.slots.size]
        rest = total_of(tape, [*self.coordinates.latent_densities, self._barrier, *extra])
        total = tape.total(
            np.concatenate([[rest], *(units.pieces for units in held)]),
            np.concatenate([[1], *(units.weights for units in held)]),
        )
        if not streamed:
            return Program(tape, total)
        nodes = np.append(np.concatenate([units.nodes for units in streamed]), total)
        counts = np.append(np.concatenate([units.counts for units in streamed]), 1)
        return Program(tape, nodes, counts, _stacked([*(units.slots for units in streamed), np.zeros((1, 0))]))


def _stacked(slots: list[np.ndarray]) -> np.ndarray:
    width = max((block.shape[1] for block in slots), default=0)
    padded = (np.pad(block, ((0, 0), (0, width - block.shape[1]))) for block in slots)
    return np.concatenate([np.zeros((0, width)), *padded])
