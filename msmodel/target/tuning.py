"""Choices that change how a model is computed. Another choice means building the model again."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Tuning:
    use_given: bool = False  # the spec's `given` values hold, which leaves fewer parameters free
    supports: dict[str, int] = field(default_factory=dict)  # the highest value to which each count is summed
    quadrature: int = 21  # nodes for an individual effect
    adaptive_nodes: int = 11  # for a latent value that is independent of the others
    centring: dict[int, tuple[float, float]] = field(default_factory=dict)  # see coordinates.py
    softplus_scales: dict[int, float] = field(default_factory=dict)  # the same
    stream_above: int = 200_000  # animals × occasions; past this, covariates are streamed
    integrate_first: bool = False  # the first values of latent states are latent too, as they are under `fit`
    forecast: list[int] = field(default_factory=list)  # see forecasts.py
