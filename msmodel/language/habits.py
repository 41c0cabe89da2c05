"""Habits from R, RMark and JAGS, and how this language spells them.

These only ever explain an error. A statement that fails is respelled by every rule that matches it, and the result
is offered if it parses: `phi ~ -1 + sex + I(wing^2)` becomes `phi: sex + linear(wing^2)`.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from msmodel.errors import Span

_LONGEST = 1000  # characters in a statement worth respelling
_NAME = r"[^\W\d]\w*"
_INSIDE = r"(?:[^()]|\([^()]*\))*"  # what a pair of parentheses holds, with one pair deeper
_INVERSES = {"logit": "expit", "log": "exp", "probit": "pnorm"}
_FUNCTIONS = {"plogis": "expit", "ilogit": "expit", "invlogit": "expit", "inv_logit": "expit", "inv.logit": "expit"}
_FUNCTIONS |= {"qlogis": "logit", "ln": "log", "pmin": "min", "pmax": "max"}
_FUNCTIONS |= {"I": "linear", "as.numeric": "linear", "as.factor": "factor", "ns": "spline", "bs": "spline"}

FORMULA_CALLS = ("I", "s", "ns", "bs", "log", "factor", "linear", "scale", "poly", "spline", "random")
_DISTRIBUTIONS = {
    "dexp": (1, "exponential({})"),
    "dlnorm": (2, "lognormal({}, 1 / sqrt({}))"),
    "dlogis": (2, "logistic({}, 1 / {})"),
    "dt": (3, "student({2}, {0}, 1 / sqrt({1}))"),
    "dnegbin": (2, "negbinomial({1} * (1 - {0}) / {0}, {1})"),
    "dbinom": (2, "binomial({}, {})"),
}
# RMark's design data, and MARK's shorthand.
_VARIABLES = {
    "Time": "a trend over time is `elapsed`",
    "T": "a trend over time is `elapsed`",
    "Age": "a trend with age is `linear(age)`",
    "Cohort": "a trend over cohorts is `linear(cohort)`",
    "t": "a value for each occasion is `time`",
    "g": "a value for each group is `group`",
    "dot": "a constant is `1`",
    "stratum": "the state that a row stands for is `from`, so `stratum:tostratum` is `from:to`",
    "tostratum": "the state that a column stands for is `to`",
    "c": "recapture is told from first capture by `seen_before`",
    "session": "with `visits`, the period is `time`",
}
# MARK's names, and others, for the multistate model.
_MULTISTATE = ("multistrata", "multistratum", "multisite", "arnason_schwarz", "ms", "mscjs", "hmmmscjs")


class Rule(NamedTuple):
    pattern: str
    ours: str | Callable[[re.Match[str]], str]
    reason: str
    formulas_only: bool = False


def _listed(match: re.Match[str]) -> str:
    low, high = int(match[2]), int(match[3])
    return f"{match[1]} {', '.join(map(str, range(low, high + 1)))}"


def _formulas(match: re.Match[str]) -> str:
    """MARK's name for a model, as `phi(time) p(.)`."""
    return "; ".join(f"{name}: {terms.strip(' ~')}" for name, terms in re.findall(r"(\w+) *\((.*?)\)", match[0]))


def _random(match: re.Match[str]) -> str:
    """lme4's `(1 + x | a/b)`."""
    factors = [factor.strip() for factor in match[2].split("/")]
    groupings = [f"random({':'.join(factors[: depth + 1])})" for depth in range(len(factors))]
    terms = [term.strip() for term in match[1].split("+")]
    slopes = [term for term in terms if term not in ("0", "1", "-1")]
    intercepts = [] if {"0", "-1"} & set(terms) else groupings
    return " + ".join(intercepts + [f"{slope}:{grouping}" for slope in slopes for grouping in groupings])


def _selector(match: re.Match[str]) -> str:
    name, comparison, level = match.groups()
    return f"{name}({'..' if comparison == '<=' else ''}{level}{'..' if comparison == '>=' else ''})"


_COLON = "a formula is written with a colon"
_NO_INTERCEPT = "there is always an intercept, and a first term that is a factor already gives a mean for each level"
_CALLS = [
    Rule(rf"(?<![\w.])c\(({_INSIDE})\)", r"\1", "a list needs no `c()`"),
    Rule(
        rf"(?<![\w.])({'|'.join(map(re.escape, _FUNCTIONS))}) *\(",
        lambda match: f"{_FUNCTIONS[match[1]]}(",
        "this function has another name",
    ),
    Rule(rf"\bs\(({_NAME})\)", r"spline(\1, 4)", "a smooth is a spline with a set number of coefficients"),
    Rule(rf"\bpow\(((?:[^(),]|\([^()]*\))*), *({_INSIDE})\)", r"((\1) ^ (\2))", "a power is `^`"),
]
# In the order applied: the shape of the statement, then its parts.
_RULES = [
    Rule(r"(?<!:)//(.*)", r"#\1", "a comment starts with `#`"),
    Rule(r"<-", "=", "a definition is written with `=`"),
    Rule(
        rf"^(logit|log|probit)\(({_NAME})\) *= *(.*)",
        lambda match: f"{match[2]} = {_INVERSES[match[1]]}({match[3]})",
        "the inverse of the link goes on the right",
    ),
    Rule(rf"^({_NAME})(?:\.\w+)* *[=:] *list\( *formula *= *~ *({_INSIDE})\)$", r"\1: \2", _COLON),
    Rule(rf"^({_NAME}) *[=:] *~ *", r"\1: ", _COLON),
    Rule(rf"^({_NAME}) *~ *(?! )(?!(?!(?:{'|'.join(FORMULA_CALLS)})\b){_NAME} *\()", r"\1: ", _COLON),
    Rule(rf"^(?:{_NAME} *\([\w .+*:~]+\) *)+$", _formulas, _COLON),
    Rule(r": *\.(?=;|$)", ": 1", "a constant is `1`"),
    Rule(r"^(events|states) +(?:c\()?(\d{1,3}) *(?:\.\.|:|-) *(\d{1,3})\)?$", _listed, "labels are listed one by one"),
    Rule(rf"^({_NAME}) *= *c\(({_INSIDE})\)$", r"\1[time] = \2", "a series names its index"),
    Rule(r"\) *[TI] *\(([^(),]*,[^(),]*)\)", r") truncated(\1)", "a distribution is cut with `truncated`"),
    *_CALLS,
    Rule(r"\*\*", "^", "a power is `^`"),
    Rule(rf"({_NAME}) *(==|>=|<=) *(\"[^\"]*\"|'[^']*'|-?[\w.]+)", _selector, "a condition is written as a selector"),
    Rule(r"([(,] *\d+) *: *(\d+)(?= *[,)])", r"\1..\2", "a range is written with two dots"),
    Rule(r"\(([\w +-]+)\|\|?([\w :/]+)\)", _random, "effects are `random`, and independent of each other", True),
    Rule(r"(?<=[:|]) *(?:- *1|0) *\+", "", _NO_INTERCEPT, True),
    Rule(r" *(?:- *1|\+ *(?:0|- *1))(?= *(?:$|\+|\|))", "", _NO_INTERCEPT, True),
    Rule(rf"(?:(?<=[:+*|] )|(?<=[:+*|]))({_NAME} *\^ *\d+)", r"linear(\1)", "a power stands inside `linear`", True),
    Rule(rf"(?:(?<=[:+|] )|(?<=[:+|]))({_NAME}) */ *({_NAME})", r"\1 + \1:\2", "nesting is written out", True),
    Rule(r"(?<![\w.\"'])(?!(?:to|from)\.)([^\W\d]\w*)\.(?=[^\W\d])", r"\1_", "a name cannot hold a dot"),
]
# Habits that no respelling of one statement mends.
_ADVICE = {
    rf"^{_NAME}\[time\] *= *{_NAME} *\.\.": "a range of columns goes in `histories { }`, as in `series x = x1..x7`",
    r"^for *\(": "there are no loops: a statement holds for every row, as in `count ~ poisson(rate)`",
    r"^model$": "statements need no `model { }` around them; a candidate has a name, as in `model trend { }`",
    r"^\w+\[\d.*~": "one line gives a distribution to every level of a variable, as in `phi[time] ~ beta(1, 1)`",
    r"\boffset *\(": "an offset goes in a definition, as in `rate = exp(a + log(effort))`",
    r"\bifelse *\(": "a selector is 1 or 0, so it can choose, as in `effort = 2 * time(..3) + 5 * time(4..)`",
    r"[\w)] *(?:[<>]|!=) *[\w\"']": "a condition is a selector, whose ranges include their ends, as in `age(2..)`",
    r"~.*\( *\w+ *=[^=]": "arguments go by their order and have no names, as in `normal(0, 1)`",
}


def statement_advice(statement: str, spec: str, parses: Callable[[str], bool]) -> str:
    """What to say of a statement of this spec that failed, or nothing if it shows no known habit."""
    if len(statement) > _LONGEST or re.match(
        r"(histories|table|include|covariates|shortcut)\b|.*\bgemaco\b", statement
    ):
        return ""
    respelled, reasons = _respell(statement, [*_RULES, *_subscript_rules(spec)])
    if reasons and parses(respelled):
        return f"{'; '.join(reasons)}, as in `{respelled}`"
    return next((advice for pattern, advice in _ADVICE.items() if re.search(pattern, statement)), "")


def _subscript_rules(spec: str) -> list[Rule]:
    def selector(name: str, level: str) -> str:
        formula = re.search(rf"\b{name} *:([^\n;]*)", spec)
        variables = re.findall(rf"({_NAME})\b(?!\()", formula[1]) if formula else []
        declared = re.findall(rf"(?m)^ *{name}\[(?!(?:first|last)\])({_NAME})[],]", spec)
        if level in (*variables, *declared, "time", "age", "cohort", "site", "year"):  # an index, and not a level
            return f"{level}(LEVEL)"
        return level_selector(level, variables + declared)

    def value(match: re.Match[str]) -> str:
        role, name, level, number = match.groups()
        return f"{role or 'fix '}{name} = {number} at {selector(name, level)}"

    reason = "a level is chosen with `at` and its variable"
    return [
        Rule(rf"^(fix +|given +|start +)({_NAME})\[(?!(?:first|last)\])(\w+|\"[^\"]*\")\] *= *(.+)", value, reason),
        Rule(rf"^()({_NAME})\[(\d+)\] *= *([\d.]+)$", value, reason),
        Rule(rf"({_NAME})\[(\d+)\]", lambda match: f"({match[1]} at {selector(match[1], match[2])})", reason),
    ]


def level_selector(level: str, variables: Sequence[str]) -> str:
    """`sex(M)` for the `M` of `phi[M]`: the likeliest of the variables in the parameter's formula."""
    if level.isdigit():
        likely = ["time"] if "time" in variables else [*variables, "time"]
    else:
        likely = [*(name for name in variables if name not in ("time", "age", "cohort", "elapsed")), "sex"]
    return f"{likely[0]}({level})"


def distribution_hint(name: str, arguments: Sequence[str]) -> str:
    """For a distribution of JAGS or R that is not accepted under that name."""
    count, ours = _DISTRIBUTIONS.get(name, (-1, ""))
    if count != len(arguments):
        return ""
    enclosed = [text if re.fullmatch(r"[\w.]+", text) else f"({text})" for text in arguments]
    return f"; with the arguments of {'R' if name == 'dbinom' else 'JAGS'}, write `{ours.format(*enclosed)}`"


def call_hint(span: Span) -> str:
    """For another language's function that parsed as a selector, as `plogis(a)` does."""
    written = span.text[span.column - 1 :][: min(span.width, _LONGEST)]
    respelled, reasons = _respell(written, _CALLS)
    return f"; write `{respelled}`" if reasons and written.endswith(")") else ""


def structure_hint(name: str) -> str:
    if name.casefold() not in _MULTISTATE:
        return ""
    return (
        "; write `use multistate`, in which RMark's `S`, `Psi` and `stratum:tostratum` are `phi`, `psi` and `from:to`"
    )


def variable_hint(name: str, known: Sequence[str]) -> str:
    """Only histories have these variables."""
    return f"; {_VARIABLES[name]}" if name in _VARIABLES and "interval" in known else ""


def _respell(text: str, rules: list[Rule]) -> tuple[str, list[str]]:
    reasons = []
    for rule in rules:
        if rule.formulas_only and not re.match(rf"{_NAME} *:", text):
            continue
        text, count = re.subn(rule.pattern, rule.ours, text)
        if count and rule.reason not in reasons:
            reasons.append(rule.reason)
    return text, reasons
