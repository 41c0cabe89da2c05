"""Other names for distributions and functions, and NIMBLE's named arguments, rewritten as JAGS has them."""

from collections.abc import Callable

from msmodel.bugs.syntax import Call, Expr, Number
from msmodel.errors import InputError, Span, listing

DISTRIBUTIONS = {
    "dbinom": "dbin",
    "dchisq": "dchisqr",
    "ddirich": "ddirch",
    "dlaplace": "ddexp",
    "dmultinom": "dmulti",
    "dnbinom": "dnegbin",
    "dweibull": "dweib",
    "dwishart": "dwish",
}
FUNCTIONS = {
    "**": "pow",
    "^": "pow",
    "&": "&&",
    "|": "||",
    "expit": "ilogit",
    "iprobit": "phi",
    "lgamma": "loggam",
    "lfactorial": "logfact",
    "nimC": "c",
    "nimRep": "rep",
    "nimStep": "step",
    "nimEquals": "==",
    "acos": "arccos",
    "asin": "arcsin",
    "atan": "arctan",
    "acosh": "arccosh",
    "asinh": "arcsinh",
    "atanh": "arctanh",
}
NIMBLE_FUNCTIONS = {"round": "nimRound", "equals": "==", "plogis": "ilogit", "qlogis": "logit", "pnorm": "phi"}
INVERSE_LINKS = {"logit": "ilogit", "log": "exp", "cloglog": "icloglog", "probit": "phi"}

# The names of each distribution's arguments, in JAGS's order.
_ARGUMENTS = {
    "dbern": ("prob",),
    "dbeta": ("shape1", "shape2"),
    "dbin": ("prob", "size"),
    "dcat": ("prob",),
    "dchisqr": ("df",),
    "ddexp": ("location", "rate"),
    "ddirch": ("alpha",),
    "dexp": ("rate",),
    "dgamma": ("shape", "rate"),
    "dinterval": ("t", "c"),
    "dinvgamma": ("shape", "scale"),
    "dlnorm": ("meanlog", "taulog"),
    "dlogis": ("location", "rate"),
    "dmnorm": ("mean", "prec"),
    "dmulti": ("prob", "size"),
    "dnegbin": ("prob", "size"),
    "dnorm": ("mean", "tau"),
    "dpois": ("lambda",),
    "dt": ("mu", "tau", "df"),
    "dunif": ("min", "max"),
    "dweib": ("shape", "lambda"),
    "dwish": ("R", "df"),
}
# An argument that stands for another: that one's name, and the power of it that gives that one.
_POWERS = {
    ("dnorm", "sd"): ("tau", -2),
    ("dnorm", "var"): ("tau", -1),
    ("dlnorm", "sdlog"): ("taulog", -2),
    ("dlnorm", "varlog"): ("taulog", -1),
    ("dt", "sigma"): ("tau", -2),
    ("dt", "sigma2"): ("tau", -1),
    ("dinvgamma", "rate"): ("scale", -1),
    **{(name, "scale"): ("rate", -1) for name in ("dgamma", "dexp", "dlogis", "ddexp")},
}


def in_jags_order(name: str, unnamed: list[Expr], named: dict[str, Expr], span: Span) -> Call:
    """As in R, the unnamed arguments fill what the named ones leave."""
    if not named:
        return Call(name, tuple(unnamed), span)
    if name not in _ARGUMENTS:
        raise InputError(f"msmodel has no distribution `{name}` with named arguments", span)
    order, given = _ARGUMENTS[name], dict(named)

    def call(function: str, *arguments: Expr | float) -> Call:
        return Call(
            function, tuple(Number(float(a), span) if isinstance(a, int | float) else a for a in arguments), span
        )

    if name in ("dbeta", "dgamma") and given.keys() == {"mean", "sd"} and not unnamed:
        return Call(name, _from_moments(name, given["mean"], given["sd"], call), span)
    if name == "dmnorm" and "cov" in given and "prec" not in given:
        name, given["prec"] = "dmnorm.vcov", given.pop("cov")
    if name == "dwish" and "S" in given and "R" not in given:
        given["R"] = call("inverse", given.pop("S"))
    for other, sign in (("scale", -1), ("rate", 1)) if name == "dweib" else ():
        if other in given and "lambda" not in given and (shape := given.get("shape") or next(iter(unnamed), None)):
            given["lambda"] = call("pow", given.pop(other), call("*", sign, shape))
    for other in named:
        if (name, other) in _POWERS and _POWERS[name, other][0] not in given:
            standard, power = _POWERS[name, other]
            x = given.pop(other)
            given[standard] = call(
                "/", 1, x if power == -1 else call("*", x, call("abs", x))
            )  # a negative sd stays invalid
    free = [argument for argument in order if argument not in given]
    if given.keys() - set(order) or len(free) != len(unnamed):
        others = [other for distribution, other in _POWERS if distribution == name]
        instead = f", or {listing(others)} in place of one" if others else ""
        raise InputError(f"`{name}` takes the arguments {listing(order)}{instead}", span)
    given |= dict(zip(free, unnamed, strict=True))
    return Call(name, tuple(given[argument] for argument in order), span)


def _from_moments(name: str, mean: Expr, sd: Expr, call: Callable[..., Call]) -> tuple[Expr, Expr]:
    rate = call("/", mean, call("*", sd, sd))
    if name == "dgamma":
        return call("*", mean, rate), rate
    total = call("-", call("*", rate, call("-", 1, mean)), 1)
    return call("*", mean, total), call("*", call("-", 1, mean), total)
