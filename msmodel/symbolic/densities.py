"""The log-density of a `~` statement as Python."""

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.likelihood.covariates.observations import categories, category_index
from msmodel.model.distributions import Distribution
from msmodel.symbolic.expressions import Known, Translator
from msmodel.symbolic.source import literal
from msmodel.target.families import SMALLEST_MEAN

_MEAN = f"max({{0}}, {SMALLEST_MEAN})"
# Each family's name and arguments in scipy.stats.
_IN_SCIPY = {
    "normal": ("norm", "{0}, {1}"),
    "lognormal": ("lognorm", "{1}, 0, exp({0})"),
    "student": ("t", "{0}, {1}, {2}"),
    "logistic": ("logistic", "{0}, {1}"),
    "uniform": ("uniform", "{0}, {1} - ({0})"),
    "beta": ("beta", "{0}, {1}"),
    "gamma": ("gamma", "{0}, 0, 1 / ({1})"),
    "exponential": ("expon", "0, 1 / ({0})"),
    "halfnormal": ("halfnorm", "0, {0}"),
    "bernoulli": ("binom", "1, {0}"),
    "binomial": ("binom", "{0}, {1}"),
    "discrete_range": ("randint", "{0}, {1} + 1"),
    "poisson": ("poisson", _MEAN),
    "negbinomial": ("nbinom", f"{{1}}, ({{1}}) / ({{1}} + {_MEAN})"),
}
_BY_HAND = {"binom": "log_binomial", "poisson": "log_poisson"}  # scipy's are slow inside a sum over counts


def log_density(translator: Translator, evaluator: Evaluator, distribution: Distribution, known: Known) -> str:
    name, family = distribution.statement.name, distribution.family
    if family.name == "categorical":
        return _categorical(translator, evaluator, distribution, known)
    x = known[name]
    if name in translator.variables.labels:
        x = f"{translator.levels(name)}.index({x})"
    law, template = _IN_SCIPY[family.name]
    arguments = template.format(*(translator.code(argument, known) for argument in distribution.arguments))
    function = _BY_HAND.get(law, f"stats.{law}.{'logpmf' if family.discrete else 'logpdf'}")
    density = f"{function}({x}, {arguments})"
    if not any(distribution.statement.bounds):
        return density
    low, high = (
        default if bound is None else translator.code(bound, known)
        for bound, default in zip(distribution.statement.bounds, ("-inf", "inf"), strict=True)
    )
    return f"{density} + truncation({x}, stats.{law}({arguments}), {low}, {high})"


def _categorical(translator: Translator, evaluator: Evaluator, distribution: Distribution, known: Known) -> str:
    name, index = distribution.statement.name, category_index(evaluator, distribution)
    listed = literal([translator.level(name, value) for value in categories(evaluator, distribution)])
    if index is None:
        weights = ", ".join(translator.code(argument, known) for argument in distribution.arguments)
    else:
        each = translator.code(distribution.arguments[0], {**known, **translator.known([index])})
        weights = f"{each} for {translator.variable(index)} in {translator.levels(index)}"
    return f"log_categorical({listed}.index({known[name]}), [{weights}])"
