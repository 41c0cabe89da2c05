"""`msmodel code`: a model's likelihood as a module that needs only numpy and scipy.

It is written from the spec's steps, formulas and data, and never from the tape. It takes from the compiled model
only which coefficients exist and which levels a sum runs over, so the two check each other.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import jinja2
import numpy as np

from msmodel import __version__
from msmodel.compile.context.columns import effect_on
from msmodel.compile.likelihood.histories.term import HistoryTerm
from msmodel.compile.likelihood.tables.term import TableTerm
from msmodel.compile.likelihood.terms import Term
from msmodel.compile.model import Compiled
from msmodel.errors import InputError
from msmodel.symbolic.expressions import Translator
from msmodel.symbolic.histories import HistoryCode
from msmodel.symbolic.parameters import Functions
from msmodel.symbolic.source import Source, comment, filled, literal, refusal
from msmodel.symbolic.tables import table_code
from msmodel.tape import Values

_HERE = Path(__file__).parent
_IMPORTS = {
    "functools": ["lru_cache"],
    "math": ["lgamma"],
    "numpy": ["exp", "inf", "log", "nan", "sqrt"],
    "scipy": ["stats"],
    "scipy.special": ["expit", "logit", "logsumexp", "ndtr", "xlogy"],
}


class Module:
    """Making one raises if the model cannot be written out, and needs no fit."""

    def __init__(self, compiled: Compiled) -> None:
        evaluator, placed, terms = compiled.inside()
        _require_no_latent(compiled, terms)
        self.compiled, self.source = compiled, Source()
        self.templates = jinja2.Environment(
            loader=jinja2.FileSystemLoader(_HERE), trim_blocks=True, undefined=jinja2.StrictUndefined
        )
        translator = Translator(evaluator.scope, self.source)
        functions = Functions(translator, evaluator, placed)
        self.sections: dict[str, list[str]] = {"Parameters": []}
        self.totals: list[str] = []
        for term in terms:
            if isinstance(term, HistoryTerm):
                code = HistoryCode(translator, evaluator, placed, term)
                text = self.templates.get_template("histories.py.jinja").render(h=code, literal=literal)
                self.sections.setdefault("Histories", []).append(text.strip())
                self.totals.append(f"{code.name('log_histories')}(b)")
            elif isinstance(term, TableTerm):
                self.sections["Sums over counts that are not observed"], totals = table_code(
                    translator, evaluator, term
                )
                self.totals += totals
            else:
                raise refusal("this kind of likelihood", None)
        if not self.totals:
            raise refusal("a model that has no data", None)
        self.sections["Parameters"] = functions.all_wanted()
        self.names = [coefficient.name for coefficient in functions.coefficients]
        self._values = Values(
            evaluator.tape, np.array([function.node for function in functions.coefficients], np.int32)
        )

    def coefficients(self, point: np.ndarray) -> np.ndarray:
        """The module's, at a point of the compiled model."""
        return self._values(point) if self.names else np.zeros(0)

    def text(self, point: np.ndarray, minus2loglik: float, about: Sequence[str] = ()) -> str:
        code = "\n".join([*self.totals, *(function for functions in self.sections.values() for function in functions)])
        helpers = _helpers(code)
        code = "\n".join(["lru_cache", code, *helpers, *self.source.constants.values()])
        used = set(re.findall(r"(?<![\w.])\w+", code))
        imports = [(origin, [name for name in names if name in used]) for origin, names in _IMPORTS.items()]
        lines = [f"from {origin} import {', '.join(names)}" for origin, names in imports if names]
        return (
            self.templates.get_template("module.py.jinja").render(
                version=__version__,
                about=[comment(line) for line in (f"Model {self.compiled.model.name}", *about)],
                imports="\n".join(["import numpy as np", *lines]),
                names=filled(map(literal, self.names)),
                fitted=filled(map(literal, self.coefficients(point).tolist())),
                minus2loglik=literal(float(minus2loglik)),
                totals=self.totals,
                sections=self.sections | {"Helpers": helpers},
                constants=self.source.constants.values(),
            )
            + "\n"
        )


def _helpers(code: str) -> list[str]:
    """Those that the code calls."""
    helpers = (_HERE / "helpers.py.txt").read_text(encoding="utf-8").strip().split("\n\n\n")
    called = set(re.findall(r"(?<![\w.])(\w+)\(", code))
    called |= {"Odds"} if "share" in called else set()
    return [helper for helper in helpers if re.split(r"[ (]", helper)[1] in called]


def _require_no_latent(compiled: Compiled, terms: Sequence[Term]) -> None:
    histories = [term.animals for term in terms if isinstance(term, HistoryTerm)]
    latent = [coordinate.parameter for coordinate in compiled.coordinates if coordinate.latent]
    latent += [name for animals in histories for need in animals.needs if (name := effect_on(need))]
    if latent:
        parameter = compiled.model.parameters.get(latent[0])
        raise InputError(
            f"`code` writes out likelihoods that are sums, but this one is an integral over values of `{latent[0]}`;"
            " choose a model with no random effects, latent states or missing continuous covariates",
            None if parameter is None else (parameter.formula or parameter).span,
        )
    for distribution in (
        one for animals in histories for one in (*animals.series_distributions, *animals.measurements)
    ):
        raise refusal("the distribution of a series", distribution.statement.span)
