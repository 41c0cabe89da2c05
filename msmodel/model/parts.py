"""A part: one set of histories with its states, events and steps. A spec without `part` has one, with no name."""

from dataclasses import dataclass, field, replace

from msmodel.errors import InputError, Span
from msmodel.language import syntax as s
from msmodel.language.products import multiplied
from msmodel.language.spec import belongs_to_part, overlay
from msmodel.model.candidates import Candidate
from msmodel.model.steps import Step, build_steps


@dataclass
class Part:
    name: str
    states: s.Labels
    events: s.Labels
    steps: list[Step]
    conditioning: str  # as `Conditioning.on`
    abundance: s.Name | None
    span: Span
    settings: dict[str, s.Setting] = field(default_factory=dict)

    def chain(self, kind: str) -> list[Step]:
        return [step for step in self.steps if step.kind == kind]

    @property
    def reports_present(self) -> bool:
        """Whether it gives the numbers present on each occasion."""
        return self.abundance is not None and bool(self.chain("transition"))

    @property
    def from_first_capture(self) -> bool:
        """Otherwise every animal enters the model on the first occasion, whether or not it is seen then."""
        return self.conditioning == "first_capture"


def statements_by_part(candidate: Candidate) -> dict[str, list[s.Statement]]:
    """A part with no states of its own builds on the structure that is written outside all parts."""
    grouped: dict[str, list[s.Statement]] = {}
    for statement in filter(belongs_to_part, candidate.statements):
        grouped.setdefault(statement.part, []).append(statement)
    if set(grouped) <= {""}:
        return grouped
    outside = grouped.pop("", [])
    for statement in outside:
        if isinstance(statement, s.DataFile):
            raise InputError("the other histories are in parts, so these need a `part` too", statement.span)
    for name, in_part in grouped.items():
        has_states = any(isinstance(statement, s.Labels) and statement.name == "states" for statement in in_part)
        replaced = {statement.name for statement in in_part if statement.name}
        common = [replace(statement, part=name) for statement in outside]
        if has_states:
            # A step written outside still replaces one of the same name, as it would without parts.
            grouped[name] = overlay(in_part, [other for other in common if _is_step(other, replaced)], [])
        else:
            grouped[name] = overlay(common, in_part, [])
    used = {(type(statement), statement.span) for in_part in grouped.values() for statement in in_part}
    for statement in outside:
        if not isinstance(statement, s.Setting) and (type(statement), statement.span) not in used:
            raise InputError("every part has its own structure, so this applies to none; move it in", statement.span)
    return grouped


def _is_step(statement: s.Statement, names: set[str]) -> bool:
    return isinstance(statement, s.StepBlock) and statement.name in names


def build_parts(candidate: Candidate) -> list[Part]:
    parts = []
    for name, statements in statements_by_part(candidate).items():
        blocks = [statement for statement in statements if isinstance(statement, s.StepBlock)]
        needing = [statement for statement in statements if isinstance(statement, s.DataFile | s.Conditioning)]
        if blocks or needing:
            parts.append(_part(name, statements, blocks, [*needing, *blocks][0].span))
    return parts


def _part(name: str, statements: list[s.Statement], blocks: list[s.StepBlock], span: Span) -> Part:
    labels = {statement.name: statement for statement in statements if isinstance(statement, s.Labels)}
    if len(labels) < 2:
        example = "`events 0, 1`" if "states" in labels else "`states alive, dead`"
        raise InputError(f"a model of histories needs a line such as {example}", span)
    events = labels["events"]
    if not events.labels:
        raise InputError('the events come from the data; add a line such as `histories "birds.inp"`', events.span)
    states = multiplied(labels["states"], events.labels)
    steps = build_steps(blocks, states, events)
    settings = {statement.name: statement for statement in statements if isinstance(statement, s.Setting)}
    condition = next((statement for statement in statements if isinstance(statement, s.Conditioning)), None)
    if condition is None:
        return Part(name, states, events, steps, "first_capture", None, span, settings)
    part = Part(name, states, events, steps, condition.on, condition.abundance, condition.span, settings)
    if not part.from_first_capture and len(states.labels) > 1 and not part.chain("initial"):
        raise InputError("this needs an `initial` block, for the state on the first occasion", condition.span)
    return part
