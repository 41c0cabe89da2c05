"""A model joined with its data: all that is known before anything is written on a tape."""

import functools
import hashlib
import math
import re
from dataclasses import dataclass

import numpy as np

from msmodel.bugs import syntax as s
from msmodel.bugs.afterwards import Afterwards
from msmodel.bugs.data import Data
from msmodel.bugs.graph import Graph, reach
from msmodel.bugs.layout import Layout
from msmodel.bugs.limits import MONITORED
from msmodel.bugs.on_tape import OnTape
from msmodel.bugs.ordering import Plan
from msmodel.bugs.roles import Roles
from msmodel.errors import InputError, Kind, Note, listing, nearest
from msmodel.tape import Tape
from msmodel.text import one_key_apart

LARGE_ARRAY = 100  # unknown cells; a larger one is monitored only by name
_REQUEST = re.compile(r"([A-Za-z][\w.]*)\s*(?:\[([0-9:,\s]*)\])?")


@dataclass(frozen=True, eq=False)
class BugsModel:
    """`seed` is for a `~` in the `data` block."""

    program: s.Program
    text: str
    monitor: tuple[str, ...] = ()
    approximate: tuple[str, ...] = ()
    seed: int = 1

    @property
    def name(self) -> str:
        return self.program.name

    def digest(self) -> str:
        """What is monitored does not change the model."""
        return hashlib.sha256(repr((self.text, self.name, self.approximate)).encode()).hexdigest()[:16]


@dataclass
class Structure:
    plan: Plan
    monitored: np.ndarray  # cells
    notes: list[Note]


@functools.lru_cache(maxsize=1)  # inference builds a target several times
@np.errstate(all="ignore")
def structure_of(model: BugsModel, data: Data) -> Structure:
    program, notes = model.program, [*data.notes, *model.program.notes]
    arrays = data.arrays | (_run_data_block(model, data, notes) if program.data else {})
    graph = Graph(Layout(program.model, program.declared, arrays, program.is_nimble), program.is_nimble)
    roles = Roles(graph, model.approximate)
    notes += [*graph.notes, *_unused_data(roles, data)]
    monitored = _requested(graph, model.monitor, notes) if model.monitor else _by_default(roles, notes)
    MONITORED.check(monitored.size, None)
    return Structure(Plan(roles), monitored, notes)


def _run_data_block(model: BugsModel, data: Data, notes: list[Note]) -> dict[str, np.ndarray]:
    program = model.program
    declared = tuple(name for name in program.declared if name.name in s.mentions(program.data))
    graph = Graph(Layout(program.data, declared, data.arrays, False), False)
    for node in np.flatnonzero(graph.is_observed)[:1]:
        raise InputError(f"`{graph.label(node)}` is drawn here, but the data give it too", graph.statement(node).span)
    on_tape = OnTape(Roles(graph, ()), Tape())
    for statement, rows in graph.in_order(~graph.is_random & ~reach(graph.children, graph.is_random, ~graph.is_random)):
        on_tape.compute(statement, rows)
    if graph.is_random.any():
        cells = np.flatnonzero((graph.layout.owner >= 0) & np.isnan(on_tape.number))
        on_tape.number[cells] = Afterwards(on_tape, [], cells).draw(
            np.zeros((1, 0)), np.random.default_rng(model.seed)
        )[:, 0]
        message = f"the `data` block simulates {listing(graph.names(graph.is_random))} once, from the seed"
        notes.append(Note(Kind.DATA, message, graph.statement(int(np.argmax(graph.is_random))).span))
    notes += graph.notes
    return {name: on_tape.number[array.cells] for name, array in graph.layout.arrays.items()}


def _unused_data(roles: Roles, data: Data) -> list[Note]:
    """JAGS takes a response whose name is misspelt in the data for an unknown, and returns the prior."""
    graph, unused = roles.graph, data.unused
    if not unused:
        return []
    idle = set(graph.names(graph.is_random)) - set(graph.names(roles.needed))
    for statement in (one for one in graph.statements if one.name in idle and one.distribution):
        for name in unused:
            if _may_be_slip(name, statement.name):
                message = (
                    f"the data have `{name}`, which the model never uses, and no `{statement.name}`, so this line would"
                    " have no say; correct the name, or take it out of the data"
                )
                raise InputError(message, statement.relation.target.span)
    if idle and not graph.is_observed.any():
        message = f"nothing on the left of `~` is in the data, which hold {listing(unused)}; is a name misspelt?"
        raise InputError(message, data.spans[unused[0]])
    read = {name for statement in graph.statements for name in statement.reads}
    suspects = sorted(name for name in idle - read if math.prod(graph.layout.arrays[name].shape) > 1)
    also = f", and has no data for {listing(suspects)}; is a name misspelt?" if suspects else ""
    return [Note(Kind.DATA, f"the model never uses {listing(unused)}{also}", data.spans[unused[0]])]


def _may_be_slip(given: str, wanted: str) -> bool:
    given, wanted = (re.sub("[._]", "", name.casefold()) for name in (given, wanted))
    return given == wanted or (min(len(given), len(wanted)) > 2 and one_key_apart(given, wanted) is not None)


def _by_default(roles: Roles, notes: list[Note]) -> np.ndarray:
    graph, chosen, large = roles.graph, [np.zeros(0, np.int64)], []
    unknown = np.append(graph.is_random & ~graph.is_observed, False)[graph.layout.owner]
    summed = graph.names(roles.summed | roles.censored)
    for name in (name for name in graph.names(graph.is_random) if name not in summed):
        cells = graph.layout.arrays[name].cells.ravel("F")
        if unknown[cells].sum() > LARGE_ARRAY:
            large.append(name)
        else:
            chosen.append(cells[unknown[cells]])
    if large:
        message = f"{listing(large)}: over {LARGE_ARRAY} unknown values each, so shown only if named in `--monitor`"
        notes.append(Note(Kind.CHOICE, message))
    return np.concatenate(chosen)


def _requested(graph: Graph, requests: tuple[str, ...], notes: list[Note]) -> np.ndarray:
    layout, chosen = graph.layout, [np.zeros(0, np.int64)]
    for request in requests:
        match = _REQUEST.fullmatch(request)
        if request == "deviance" and request not in layout.arrays:
            message = (
                "JAGS's `deviance` is given the latent states, and ours has them summed out, so it is not monitored"
            )
            notes.append(Note(Kind.CHOICE, message))
            continue
        if match is None or match[1] not in layout.arrays:
            raise InputError(f"there is no node `{request}` to monitor{nearest(request, layout.arrays)}")
        cells = layout.arrays[match[1]].cells
        if match[2] is not None:
            cells = cells[_slices(request, match[2].split(","), cells.shape)]
        cells = cells.ravel("F")
        chosen.append(cells[(layout.owner[cells] >= 0) | ~np.isnan(layout.number[cells])])
    return np.array(list(dict.fromkeys(np.concatenate(chosen).tolist())), np.int64)


def _slices(request: str, indices: list[str], shape: tuple[int, ...]) -> tuple[slice, ...]:
    slices = []
    for index, length in zip(indices, shape, strict=False):
        ends = [int(end) for end in re.findall("[0-9]{1,9}", index)] or [1, length]
        if len(ends) <= 2 and 1 <= ends[0] <= ends[-1] <= length:
            slices.append(slice(ends[0] - 1, ends[-1]))
    if not len(slices) == len(indices) == len(shape):
        raise InputError(f"cannot monitor `{request}`, since its dimensions are {' x '.join(map(str, shape))}")
    return tuple(slices)
