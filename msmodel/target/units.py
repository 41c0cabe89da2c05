"""The data's share of a log-density, as independent units, with the checks that go with it."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from msmodel.errors import Span, listing
from msmodel.tape import Nodes
from msmodel.target.quantity import Level


@dataclass(frozen=True)
class Report:
    """A value that a term estimates beside the parameters, such as an abundance."""

    name: str
    at: dict[str, Level]
    node: int
    variance: int | None = None  # of the value about its expectation, which the parameters' error does not include
    floor: float = 0.0
    seen: float = 0.0  # for an expected number, which unlike a real one may be below this
    ceiling: float = np.inf
    is_total: bool = False  # as in `Quantity`
    by: str = ""  # the factor, if this is one class's share of the total called `name`

    @property
    def title(self) -> str:
        return f"{self.name} by {self.by}" if self.by else self.name


@dataclass(frozen=True)
class Watch:
    """Values that should stay between two limits. If over `share` of them do not, the user is told."""

    nodes: Nodes
    low: float
    high: float
    message: str  # `{count}` is how many of them are outside, with the noun
    noun: str
    spans: Callable[[int], Span | None] | Span | None
    share: float = 0.0


@dataclass(frozen=True)
class Cut:
    """A sum over a count that stops at `last`. `error` is how much the log-likelihood may lose by that."""

    name: str
    last: int
    error: Callable[[np.ndarray], np.ndarray]  # at each of some points
    chosen: bool  # the spec set it, with `upto`
    most: int  # it is not widened past this
    span: Span
    is_abundance: bool = False  # its estimate can run away with the cut

    @property
    def leaves_open(self) -> bool:
        """Whether a limit that only this cut sets is no limit. It is one if the spec chose the cut."""
        return self.is_abundance and not self.chosen


@dataclass(frozen=True)
class Units:
    """A term on the tape. A unit is an independent observation; equal ones are held once, with a count."""

    nodes: Nodes  # each unit's log-probability
    counts: np.ndarray
    unit_of: np.ndarray  # for each record or row of the data
    pieces: Nodes  # these times `weights` add up to the same total, with more of the work shared
    weights: np.ndarray
    slots: np.ndarray  # units × streamed covariates
    cuts: list[Cut] = field(default_factory=list)
    watches: list[Watch] = field(default_factory=list)
    reports: list[Report] = field(default_factory=list)
    barriers: list[Nodes] = field(default_factory=list)  # logarithms that keep a value in its range
    not_misfit: int = 0  # the node of what the total holds beyond the fit of the histories that were seen

    @classmethod
    def plain(cls, logs: Nodes) -> "Units":
        """Each of these log-probabilities once."""
        ones = np.ones(len(logs))
        return cls(logs, ones, np.arange(len(logs)), logs, ones, np.zeros((len(logs), 0)))


@dataclass(frozen=True)
class Description:
    """What a term is the probability of. Two fits can be compared only if these agree."""

    content: bytes
    observed: list[str]  # columns with a distribution
    encounters: int
    releases: int
    sample_size: int  # what MARK would take for this kind of data
    sentences: list[str]  # for the methods of a paper
    integrated: list[str]
    conditioning: str = ""
    on_first_state: bool = False
    latent: list[str] = field(default_factory=list)  # what else `fit` integrates out, as it does hierarchical effects


@dataclass(frozen=True)
class DataSummary:
    """What a whole likelihood is the probability of, and its sample size by each way of counting."""

    digest: str
    conditioning: str
    on_first_state: bool
    observed: tuple[str, ...]
    encounters: int
    releases: int
    default: int

    @classmethod
    def of(cls, terms: Sequence[Description]) -> "DataSummary":
        return cls(
            hashlib.sha256(b"".join(term.content for term in terms)).hexdigest()[:16],
            ", ".join(term.conditioning for term in terms if term.conditioning),
            any(term.on_first_state for term in terms),
            tuple(sorted({name for term in terms for name in term.observed})),
            sum(term.encounters for term in terms),
            sum(term.releases for term in terms),
            sum(term.sample_size for term in terms),
        )

    def difference(self, other: "DataSummary") -> str:
        """Why two likelihoods cannot be compared, or nothing if they are probabilities of the same thing."""
        if self.observed != other.observed:
            sides = [listing(data.observed) or "none" for data in (self, other)]
            return f"they give distributions to different columns ({sides[0]}, against {sides[1]}); give both the same"
        if self.conditioning != other.conditioning:
            return f"their likelihoods are conditioned differently ({self.conditioning}, against {other.conditioning})"
        if self.digest != other.digest:
            return "they were fitted to different data"
        if self.on_first_state != other.on_first_state:
            return (
                "one is conditional on the first state and the other has an `initial` block; give both one, or neither"
            )
        return ""
