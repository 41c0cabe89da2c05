"""A spec file with its includes, and the rule by which later statements replace earlier ones."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from msmodel import limits
from msmodel.errors import InputError, Kind, Note, Problems, Span, listing, nearest
from msmodel.language import syntax as s
from msmodel.language.habits import structure_hint
from msmodel.language.statements import parse
from msmodel.text import decode, read_bytes, resource

Key = tuple[object, ...]


@dataclass
class Spec:
    name: str
    statements: list[s.Statement] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)


def load_spec(path: Path, text: str | None = None) -> Spec:
    """`text` stands in for the file's content."""
    spec = Spec(path.parent.resolve().name if path.stem == "model" else path.stem)
    spec.statements = _Loader(spec).file(path, None, (), text)
    return spec


def structures() -> dict[str, Path]:
    """What `use` can name. A structure says so in its first line, since a study may have a file of that name too."""
    found = sorted(resource("specs").glob("*/structure.msm"))
    return {path.parent.name: path for path in found if path.read_bytes().startswith(b"# use ")}


def in_library(span: Span) -> bool:
    path = Path(span.file)
    return path.name == "structure.msm" and path.parent.parent == resource("specs")


class _Loader:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.opened = 0

    def file(self, path: Path, at: Span | None, inside: tuple[Path, ...], text: str | None = None) -> list[s.Statement]:
        raw = read_bytes(path, limits.SPEC_BYTES, at) if text is None else text.encode(errors="replace")
        limits.SPEC_BYTES.check(len(raw), at)
        if path.resolve() in [outer.resolve() for outer in inside]:
            raise InputError(f"circular includes: {' -> '.join(file.name for file in (*inside, path))}", at)
        limits.INCLUDES.check(self.opened, at)
        self.opened += 1
        text = self.spec.files[str(path)] = decode(raw, str(path), self.spec.notes)
        return self.block(parse(text, str(path), path.parent), (*inside, path))

    def block(self, statements: Sequence[s.Statement], inside: tuple[Path, ...]) -> list[s.Statement]:
        """The statements with those of each `include`, `use` and `part` beneath them."""
        if len(uses := [statement for statement in statements if isinstance(statement, s.Use)]) > 1:
            raise InputError("a second `use` needs a `part` of its own, with its own histories", uses[1].span)
        refuse_repeats([statement for statement in statements if isinstance(statement, s.PartBlock)])
        in_file: list[s.Statement] = []
        included: list[s.Statement] = []
        written: list[s.Statement] = []
        for statement in _without_implied(statements):
            if (more := self._brought_by(statement, inside)) is not None:
                included = overlay(included, more, self.spec.notes)
                written += more
                continue
            if isinstance(statement, s.ModelBlock):
                statement = replace(statement, statements=tuple(self.block(statement.statements, inside)))
            in_file.append(statement)
            written.append(statement)
        refuse_repeats(in_file)
        merged = overlay(included, in_file, self.spec.notes)
        # A new step keeps its written place among the included ones, since steps multiply in order.
        order = {id(statement): position for position, statement in reversed(list(enumerate(written)))}
        positions = {key: order[id(old)] for key, old in zip(_keys(included), included, strict=True)}
        ranked = zip(_keys(merged), merged, strict=True)
        return [new for _, new in sorted(ranked, key=lambda pair: positions.get(pair[0], order[id(pair[1])]))]

    def _brought_by(self, statement: s.Statement, inside: tuple[Path, ...]) -> list[s.Statement] | None:
        if isinstance(statement, s.DataFile) and statement.kind == "include":
            return self.file(statement.path, statement.span, inside)
        if isinstance(statement, s.Use):
            known = structures()
            if statement.name not in known:
                hint = (
                    structure_hint(statement.name)
                    or nearest(statement.name, known)
                    or f"; there are {listing(known, 30)}"
                )
                raise InputError(f"there is no structure `{statement.name}`{hint}", statement.span)
            return self.file(known[statement.name], statement.span, inside)
        if isinstance(statement, s.PartBlock):
            for inner in statement.statements:
                includes = isinstance(inner, s.Use) or (isinstance(inner, s.DataFile) and inner.kind == "include")
                if not includes and not belongs_to_part(inner):
                    message = "a part holds histories, states, events and steps; this is about all parts"
                    raise InputError(f"{message}, so write it outside, where `part` is a factor", inner.span)
            found = self.block(statement.statements, inside)
            return [replace(inner, part=statement.name) if belongs_to_part(inner) else inner for inner in found]
        return None


def belongs_to_part(statement: s.Statement) -> bool:
    if isinstance(statement, s.DataFile):
        return statement.kind == "histories"
    if isinstance(statement, s.Setting):
        return statement.name in ("releases", "sample_size", "expects visits")
    return isinstance(statement, s.Labels | s.StepBlock | s.Conditioning)


def _without_implied(statements: Sequence[s.Statement]) -> list[s.Statement]:
    """`abundance` starts every animal on the first occasion, so saying that too is no contradiction."""
    conditions = [statement for statement in statements if isinstance(statement, s.Conditioning)]
    if len(conditions) < 2 or not any(condition.abundance for condition in conditions):
        return list(statements)
    for condition in conditions:
        if condition.on in ("first_capture", "ever_seen"):
            raise InputError("`abundance` gives the full likelihood, with no condition; keep one line", condition.span)
    return [other for other in statements if not (isinstance(other, s.Conditioning) and other.on == "first_occasion")]


def _keys(statements: Sequence[s.Statement]) -> list[Key]:
    """What each statement is about. Unnamed steps and `models` blocks are known by their order."""
    keys: list[Key] = []
    unnamed: dict[Key, int] = {}
    for statement in statements:
        key: Key = (type(statement), statement.part, statement.name, s.edge_of(statement))
        if isinstance(statement, s.StepBlock | s.DataFile):
            key += (statement.kind,)
        if isinstance(statement, s.Prior):
            key += (statement.of, statement.term)
        if isinstance(statement, s.Value):
            key += (statement.role,)
        if not statement.name:
            unnamed[key] = unnamed.get(key, 0) + 1
            key += (unnamed[key],)
        keys.append(key)
    return keys


def refuse_repeats(statements: Sequence[s.Statement]) -> None:
    problems = Problems()
    seen: dict[Key, s.Statement] = {}
    for key, statement in zip(_keys(statements), statements, strict=True):
        if isinstance(statement, s.Value):
            key += (statement.where, statement.phrase)
        if isinstance(statement, s.Order):
            key += (statement.members,)
        if key in seen:
            problems.add(f"`{statement.name}` is already given on line {seen[key].span.line}", statement.span)
        seen.setdefault(key, statement)
    problems.check()


def _displaces(new: s.Statement, old: s.Statement) -> bool:
    """Whether two different kinds of statement about one name contradict each other."""
    both_indexed = isinstance(new, s.Definition | s.Prior) and isinstance(old, s.Definition | s.Prior)
    if both_indexed and s.edge_of(new) != s.edge_of(old):
        return False
    if isinstance(new, s.Definition | s.Derive):
        return isinstance(old, s.Definition | s.Derive | s.Formula | s.Prior | s.Link | s.Value)
    everywhere = isinstance(new, s.Value) and new.role == "fix" and not (new.where or new.phrase)
    if not (isinstance(new, s.Formula) or (isinstance(new, s.Prior) and not new.of) or everywhere):
        return False
    if isinstance(old, s.Value):
        return old.role == "fix" and not (old.where or old.phrase)
    if isinstance(old, s.Prior):
        return isinstance(new, s.Formula) and bool(old.indices)
    if isinstance(old, s.Formula):
        return isinstance(new, s.Prior) and bool(new.indices)
    return isinstance(old, s.Definition)


def overlay(lower: Sequence[s.Statement], upper: Sequence[s.Statement], notes: list[Note]) -> list[s.Statement]:
    """`lower` with whatever `upper` restates replaced in place."""
    by_key: dict[Key, list[s.Statement]] = {}
    by_name: dict[str, list[s.Statement]] = {}
    for key, new in zip(_keys(upper), upper, strict=True):
        by_key.setdefault(key, []).append(new)
        by_name.setdefault(new.name, []).append(new)
    result: list[s.Statement] = []
    placed = set()
    for key, old in zip(_keys(lower), lower, strict=True):
        if key in by_key:
            if key not in placed:
                result += by_key[key]
            placed.add(key)
            _note_lost_fix(old, by_key[key], notes)
        elif not any(_displaces(new, old) for new in by_name.get(old.name, ())):
            result.append(old)
    return result + [new for key, group in by_key.items() if key not in placed for new in group]


def _note_lost_fix(old: s.Statement, new: list[s.Statement], notes: list[Note]) -> None:
    if not isinstance(old, s.Value) or old.role != "fix":
        return
    positions = [replace(fix, value=None) for fix in new if isinstance(fix, s.Value) and (fix.where or fix.phrase)]
    if len(positions) == len(new) and replace(old, value=None) not in positions:
        message = f"this replaces the `fix {old.name}` at {old.span}; repeat that line here to keep both"
        notes.append(Note(Kind.SPEC, message, new[0].span))
