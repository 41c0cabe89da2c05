"""A `~` statement as a distribution of target/families.py, with other programs' spellings and `approximate`."""

from dataclasses import dataclass

from msmodel.errors import InputError, nearest
from msmodel.language.habits import FORMULA_CALLS, distribution_hint
from msmodel.language.syntax import Call, Expr, Number, Prior
from msmodel.language.unparse import expr_text
from msmodel.target.families import FAMILIES, Family

_LEAST_SHAPE = 0.5  # of the gamma that stands in for a count


# Other programs' names, each with its own arguments.
_ALIASES = {
    "dnorm": ("normal", "mean, precision"),
    "dbin": ("binomial", "p, size"),
    "neg_binomial": ("negbinomial", "shape, rate"),
    "neg_binomial_2": ("negbinomial", ""),
    "dunif": ("uniform", ""),
    "dbeta": ("beta", ""),
    "dgamma": ("gamma", ""),
    "dbern": ("bernoulli", ""),
    "dpois": ("poisson", ""),
    "dcat": ("categorical", ""),
    "ddirch": ("dirichlet", ""),
}


@dataclass(frozen=True)
class Distribution:
    """A `~` statement in the family's own parameterisation. `positive` lists written arguments that must be so."""

    family: Family
    arguments: tuple[Expr, ...]
    statement: Prior
    positive: tuple[Expr, ...] = ()
    exact: "Distribution | None" = None  # the distribution of counts that this one stands in for

    @property
    def expressions(self) -> list[Expr]:
        return [*self.arguments, *(bound for bound in self.statement.bounds if bound is not None)]

    def roles(self) -> list[tuple[Expr, str, str]]:
        """Each argument with its name and range."""
        if self.exact is not None:
            return [
                (expr, role, "positive" if wanted == "count" else wanted) for expr, role, wanted in self.exact.roles()
            ]
        named = list(self.family.arguments.items()) * (len(self.arguments) if self.family.vector else 1)
        roles = [(argument, *role) for argument, role in zip(self.arguments, named, strict=True)]
        return [(argument, "precision or rate", "positive") for argument in self.positive] + roles


def distribution(prior: Prior) -> Distribution:
    exact = _as_written(prior)
    if prior.upto is not None and (not exact.family.discrete or prior.approximate):
        raise InputError("`upto` cuts the sum over a count, so it goes with a discrete distribution alone", prior.span)
    if prior.approximate and exact.family.discrete:
        return _continuous(exact)
    if prior.approximate and not prior.is_edge:  # a first value takes the word from its recursion
        raise InputError(f"`approximate` makes a count continuous, and `{exact.family.name}` already is", prior.span)
    return exact


def _continuous(exact: Distribution) -> Distribution:
    """A gamma with the count's mean and variance. Unlike a normal it keeps small counts positive and skewed."""
    span, arguments = exact.statement.span, exact.arguments
    one, half = Number(1.0, span=span), Number(0.5, span=span)

    def call(operator: str, left: Expr, right: Expr) -> Call:
        return Call(operator, (left, right), span=span)

    if exact.family.name == "discrete_range":
        limits = (call("-", arguments[0], half), call("+", arguments[1], half))
        lowest = call("max", limits[0], Number(0.0, span=span))
        return Distribution(FAMILIES["uniform"], (lowest, limits[1]), exact.statement, exact=exact)
    mean: Expr
    rate: Expr
    if exact.family.name == "poisson":
        mean, rate = arguments[0], one
    elif exact.family.name == "binomial":
        mean, rate = call("*", *arguments), call("/", one, call("-", one, arguments[1]))
    elif exact.family.name == "negbinomial":
        mean, rate = arguments[0], call("/", arguments[1], call("+", *arguments))
    else:
        raise InputError(f"`{exact.family.name}` has no continuous stand-in, so it cannot be `approximate`", span)
    # A smooth floor. Far below it, a gamma's logarithm has a tail so long that chains stick there.
    shape = call("^", call("*", mean, rate), Number(4.0, span=span))
    shape = call("^", call("+", shape, Number(_LEAST_SHAPE**4, span=span)), Number(0.25, span=span))
    return Distribution(FAMILIES["gamma"], (shape, call("/", shape, mean)), exact.statement, exact=exact)


def is_discrete(written: str) -> bool:
    name = _ALIASES.get(written, (written, ""))[0]
    return name in FAMILIES and FAMILIES[name].discrete


def _as_written(prior: Prior) -> Distribution:
    written, span = prior.family.name, prior.family.span
    name, signature = _ALIASES.get(written, (written, ""))
    if name not in FAMILIES:
        if hint := distribution_hint(written, [expr_text(argument) for argument in prior.arguments]):
            raise InputError(f"`{written}` is not a distribution here{hint}", span)
        hint = nearest(written, [*FAMILIES, *_ALIASES]) or f"; expected one of {', '.join(FAMILIES)}"
        if not prior.arguments or written in FORMULA_CALLS:
            term = f"{written}({', '.join(map(expr_text, prior.arguments))})" if prior.arguments else written
            hint = f"; a formula is written `{prior.name}: {term}`"
        raise InputError(f"`{written}` is not a distribution{hint}", span)
    family, arguments = FAMILIES[name], prior.arguments
    if not arguments if family.vector else len(arguments) != len(family.arguments):
        signature = signature or ", ".join(family.arguments) + (", ..." if family.vector else "")
        raise InputError(f"expected `{written}({signature})`, but it has {len(arguments)} argument(s)", span)
    if family.vector and any(prior.bounds):
        raise InputError(f"`{written}` cannot be truncated", prior.span)
    if written == "dnorm":
        sd = Call("^", (arguments[1], Number(-0.5, span=span)), span=arguments[1].span)
        return Distribution(family, (arguments[0], sd), prior, arguments[1:])
    if written == "neg_binomial":
        return Distribution(family, (Call("/", arguments, span=span), arguments[0]), prior, arguments[1:])
    return Distribution(family, arguments[::-1] if written == "dbin" else arguments, prior)
