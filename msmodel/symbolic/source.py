"""The module as it is being written. A user's text enters it only as a safe name, a quoted value or a comment."""

import builtins
import keyword
import math
import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping, Sequence

from msmodel.errors import InputError, Span, printable

WIDTH = 120
# Every name that the templates use.
_RESERVED = """np stats inf nan exp log sqrt lgamma expit logit ndtr xlogy logsumexp lru_cache remembered
NAMES FITTED MINUS2LOGLIK loglik coefficients found b k first last end history unseen alpha total scale observe forward
count animal code matrix seen missed visits period never odds pick design Odds share at lagged spline cloglog pnorm
possible log_poisson log_binomial log_categorical truncation added log_forward"""


def refusal(what: str, span: Span | None) -> InputError:
    return InputError(f"`code` cannot write out {what}", span)


def comment(text: str) -> str:
    return "# " + " ".join(printable(text).split())


def literal(value: object) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(literal, value))}{',' if len(value) == 1 else ''})"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{literal(key)}: {literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(literal, value))}]"
    if isinstance(value, float):
        return (
            str(int(value))
            if math.isfinite(value) and value == int(value) and abs(value) < 1e15
            else repr(float(value))
        )
    assert isinstance(value, str | int)
    return repr(value)


def as_key(codes: Sequence[str]) -> str:
    """What `key_of` gives, as code."""
    return codes[0] if len(codes) == 1 else f"({', '.join(codes)})"


def key_of(values: Sequence[Hashable]) -> Hashable:
    return values[0] if len(values) == 1 else tuple(values)


def filled(items: Iterable[str], indent: str = "    ") -> str:
    """As many on each line as fit."""
    lines = [indent]
    for item in items:
        if lines[-1] != indent and len(lines[-1]) + len(item) + 1 > WIDTH:
            lines.append(indent)
        lines[-1] += f"{item}, "
    return "\n".join(line.rstrip() for line in lines)


class Source:
    """Functions come first in the module, and constants, which hold the data, last."""

    def __init__(self) -> None:
        self.constants: dict[str, str] = {}
        self._names: dict[Hashable, str] = {}
        self._taken = {*keyword.kwlist, *dir(builtins), *_RESERVED.split()}

    def name(self, wanted: str, key: Hashable = None) -> str:
        """An identifier close to `wanted`, which is the same for the same key, and no other key's."""
        if (wanted, key) not in self._names:
            letters = (c if f"_{c}".isidentifier() else "_" for c in unicodedata.normalize("NFKC", wanted))
            name = re.sub("_+", "_", "".join(letters)).strip("_")[:60]
            name = unicodedata.normalize("NFKC", name if name.isidentifier() else f"x_{name}")
            tries = (
                f"{name}_{number}" if number > 1 else name + "_" * number for number in range(len(self._taken) + 2)
            )
            self._names[wanted, key] = next(one for one in tries if one not in self._taken)
            self._taken.add(self._names[wanted, key])
        return self._names[wanted, key]

    def constant(self, wanted: str, value: Mapping | Sequence, about: str = "") -> str:
        """Returns its name. Equal values under one name are held once."""
        if isinstance(value, Mapping):
            ends, items = "{}", [f"{literal(key)}: {literal(item)}" for key, item in value.items()]
        else:
            ends, items = "[]", [literal(item) for item in value]
        name = self.name(wanted.upper(), tuple(items))
        short = f"{name} = {ends[0]}{', '.join(items)}{ends[1]}"
        text = short if len(short) <= WIDTH else f"{name} = {ends[0]}\n{filled(items)}\n{ends[1]}"
        head, _, rest = text.partition("\n")
        self.constants.setdefault(name, "\n".join(filter(None, [f"{head}  {comment(about)}", rest])) if about else text)
        return name
