"""The candidate models of a spec, each as its own flat list of statements."""

import hashlib
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from msmodel import limits
from msmodel.errors import InputError, Kind, Note, Span, listing, nearest
from msmodel.language import syntax as s
from msmodel.language.options import Options, written_options
from msmodel.language.spec import Spec, overlay, refuse_repeats
from msmodel.language.statements import parse


@dataclass(frozen=True)
class Candidate:
    """`own` are the statements that its `model` block wrote."""

    name: str
    statements: tuple[s.Statement, ...]
    own: tuple[s.Statement, ...] = field(default=(), repr=False)

    def each(self, kind: type) -> list:
        return [statement for statement in self.statements if isinstance(statement, kind)]

    def setting(self, name: str) -> s.Setting | None:
        return next((setting for setting in self.each(s.Setting) if setting.name == name), None)

    def options(self, command: str, choices: Mapping[str, Any], single: str = "", repeatable: str = "") -> Options:
        """The command's block in the spec, less the lines that the caller's choices replace."""
        block, chosen = self.setting(command), written_options(choices)
        kept = [o for o in (block.options if block else ()) if all(o.name != other.name for other in chosen)]
        return Options([*kept, *chosen], f"{single} {repeatable}".split(), repeatable.split())

    def digest(self) -> str:
        """Of what decides a fit: not paths, comments, spacing, or the settings of other commands."""
        parts = [
            (st.kind, st.part, st.options) if isinstance(st, s.DataFile) else st
            for st in self.statements
            if not (isinstance(st, s.Setting) and st.name != "ages") and getattr(st, "role", "") != "given"
        ]
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]

    def amended(self, statements: Sequence[s.Statement]) -> "Candidate":
        return replace(self, statements=tuple(overlay(self.statements, statements, [])))


@dataclass
class Candidates:
    models: dict[str, Candidate]
    sets: dict[str, list[str]]

    def find(self, name: str, span: Span | None = None) -> Candidate:
        matches = [known for known in self.models if known.replace(" ", "") == name.replace(" ", "")]
        if name not in self.models and len(matches) != 1:
            hint = nearest(name, self.models) or f"; the models are {listing(self.models)}"
            raise InputError(f"there is no model `{name}`{hint}", span)
        return self.models[name if name in self.models else matches[0]]

    def select(self, names: Sequence[str], set_name: str | None = None) -> list[Candidate]:
        if set_name is not None and set_name not in self.sets:
            hint = nearest(set_name, self.sets) or f"; the sets are {listing(self.sets) or 'none'}"
            raise InputError(f"there is no set `{set_name}`{hint}")
        chosen = [*self.sets.get(set_name or "", ()), *(self.find(name).name for name in names)]
        return [self.models[name] for name in dict.fromkeys(chosen) or self.models]


def list_candidates(spec: Spec) -> Candidates:
    listings = (s.ModelBlock, s.ModelGrid, s.ModelSet)
    base = [statement for statement in spec.statements if not isinstance(statement, listings)]
    blocks = {block.name: block for block in spec.statements if isinstance(block, s.ModelBlock)}
    found = Candidates({}, {})

    def add(name: str, lower: Sequence[s.Statement], written: Sequence[s.Statement], span: Span) -> None:
        if name in found.models:
            raise InputError(f"two models are called `{name}`", span)
        limits.MODELS.check(len(found.models) + 1, span)
        found.models[name] = Candidate(name, tuple(overlay(lower, written, spec.notes)), tuple(written))

    for statement in spec.statements:
        if isinstance(statement, s.ModelBlock):
            refuse_repeats(statement.statements)
            inherited = base
            for ancestor in _ancestors(statement, blocks):
                inherited = overlay(inherited, ancestor.statements, [])
            add(statement.name, inherited, statement.statements, statement.span)
        elif isinstance(statement, s.ModelGrid):
            refuse_repeats([choices[0] for choices in statement.choices])
            limits.MODELS.check(len(found.models) + math.prod(map(len, statement.choices)), statement.span)
            before = len(found.models)
            for formulas in itertools.product(*statement.choices):
                add(" ".join(f"{f.name}({f.text})" for f in formulas), base, formulas, statement.span)
            if statement.name:
                found.sets[statement.name] = list(found.models)[before:]
    if not found.models:
        found.models[spec.name] = Candidate(spec.name, tuple(base))
    for statement in spec.statements:
        if isinstance(statement, s.ModelSet):
            found.sets[statement.name] = [found.find(member.name, member.span).name for member in statement.members]
    spec.notes[:] = list(dict.fromkeys(spec.notes))
    return found


def _ancestors(block: s.ModelBlock, blocks: dict[str, s.ModelBlock]) -> list[s.ModelBlock]:
    """Oldest first."""
    line = [block]
    while (parent := line[-1].parent) is not None:
        if parent.name not in blocks:
            raise InputError(f"there is no model `{parent.name}`{nearest(parent.name, blocks)}", parent.span)
        if any(parent.name == earlier.name for earlier in line):
            raise InputError(f"circular models: {' from '.join(b.name for b in line)} from {parent.name}", parent.span)
        limits.NESTING.check(len(line), block.span)
        line.append(blocks[parent.name])
    return line[:0:-1]


def given_statements(assignments: Sequence[str]) -> list[s.Statement]:
    """`phi = 0.8 at sex(male)` from the command line, as `given` statements."""
    for text in assignments:
        if re.search("[\n;]", text):
            raise InputError([Note(Kind.ERROR, f"`--given` takes one value, as in `phi=0.8`, not `{text}`")])
    return parse("\n".join(f"given {text}" for text in assignments), "--given", Path())
