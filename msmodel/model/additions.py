"""`--add`: statements laid on top of the chosen models, without editing the spec."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from msmodel.errors import InputError, Note
from msmodel.language import syntax as s
from msmodel.language.spec import Spec, overlay, refuse_repeats
from msmodel.language.statements import parse
from msmodel.model.candidates import Candidate, Candidates, list_candidates

ADDED = "--add"


@dataclass(frozen=True)
class Additions:
    """The statements as typed, and the models that `--model` and `--set` chose for them."""

    texts: Sequence[str]
    names: Sequence[str] = ()
    set_name: str | None = None

    def applied(self, spec: Spec, candidates: Candidates) -> Candidates:
        """The amended models form the set `ADDED`, and the others stay as they were."""
        statements = _parsed(self.texts)
        grids = [statement for statement in statements if isinstance(statement, s.ModelGrid)]
        others = [statement for statement in statements if not isinstance(statement, s.ModelGrid)]
        chosen = replaced = candidates.select(self.names, self.set_name)
        if grids and not self.names and self.set_name is None:
            # A new list of candidates takes the place of the spec's own.
            shared = [st for st in spec.statements if not isinstance(st, s.ModelBlock | s.ModelGrid | s.ModelSet)]
            chosen = [Candidate(spec.name, tuple(shared))]
        amended = [_amended(candidate, others, spec.notes) for candidate in chosen]
        if grids:
            amended = [new for old in amended for new in _varied(old, grids, len(chosen) > 1, spec.notes)]
        # All the models of a spec have the same data.
        files = [statement for statement in others if isinstance(statement, s.DataFile)]
        models = {candidate.name: candidate for candidate in amended}
        names = list(models)
        for name, candidate in candidates.models.items():
            if name not in models and all(candidate is not old for old in replaced):
                models[name] = candidate.amended(files)
        return Candidates(models, {ADDED: names})


def _parsed(texts: Sequence[str]) -> list[s.Statement]:
    statements = parse("\n".join(texts), ADDED, Path())
    for statement in statements:
        is_included = isinstance(statement, s.DataFile) and statement.kind == "include"
        if is_included or isinstance(statement, s.Use | s.PartBlock | s.ModelBlock | s.ModelSet):
            raise InputError(
                "`include`, `use`, `part`, `model` and `set` go in the spec, not in `--add`", statement.span
            )
    refuse_repeats(statements)
    return statements


def _amended(candidate: Candidate, statements: Sequence[s.Statement], notes: list[Note]) -> Candidate:
    """A name made of formulas follows them: `phi(1) p(1)` with `phi: sex` becomes `phi(sex) p(1)`."""
    # As the model's own, a statement about a parameter that it lacks is an error.
    amended = Candidate(
        candidate.name, tuple(overlay(candidate.statements, statements, notes)), (*candidate.own, *statements)
    )
    formulas = [statement for statement in candidate.own if isinstance(statement, s.Formula)]
    if candidate.name != " ".join(f"{statement.name}({statement.text})" for statement in formulas):
        return amended
    now = {formula.name: formula.text for formula in amended.each(s.Formula)}
    return replace(
        amended, name=" ".join(f"{statement.name}({now.get(statement.name, 'as added')})" for statement in formulas)
    )


def _varied(candidate: Candidate, grids: Sequence[s.Statement], prefixed: bool, notes: list[Note]) -> list[Candidate]:
    varied = list_candidates(Spec(candidate.name, [*candidate.statements, *grids], notes=notes)).models.values()
    prefix = f"{candidate.name} with " if prefixed else ""
    return [replace(new, name=prefix + new.name, own=(*candidate.own, *new.own)) for new in varied]
