"""Doing what a message says, to the letter."""

import re
import warnings
from pathlib import Path

import pytest

import msmodel
from msmodel.errors import InputError

CASES = Path(__file__).parent / "cases"
CONSTANT = 183.9181


def said(spec):
    """The error that `check` ends with, or else its warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", msmodel.ModelWarning)
        try:
            return "\n".join(msmodel.check(spec).warnings)
        except InputError as error:
            return str(error)


def advice(message):
    """The first line of spec that a message offers, or the first two if it joins them."""
    found = re.search(r"(?:add|write|such as|call for) `([^`]+)`(?: and `([^`]+)`)?", message)
    return "; ".join(filter(None, found.groups()))


def follow(spec, lines):
    text = re.sub(
        r'(histories ".*?")(?: \{(.*?)\})?', lambda m: f"{m[1]} {{ {lines}; {m[2] or ''} }}", spec.read_text()
    )
    spec.write_text(text)


def minus2loglik(spec, **options):
    return pytest.approx(msmodel.fit(spec, starts=1, jobs=1, **options).minus2loglik, abs=1e-3)


def answer(spec, *values):
    """Puts these in place of the spec's `?`, in order. Each must be among the choices in its comment."""
    text = spec.read_text(encoding="utf-8")
    questions = re.findall(r"(?m)^ *\w+ \? +# (.*)", text)
    assert len(questions) == len(values), text
    for choices, value in zip(questions, values, strict=True):
        assert value in choices.partition("  (or ")[0].split(" | "), text
        text = re.sub(r"(?m)^( *\w+ )\?", lambda found, value=value: found[1] + value, text, count=1)
    spec.write_text(text, encoding="utf-8")
    return spec


def constant(spec, *formulas, **options):
    """The fit of a proposed spec without its candidates."""
    text = re.sub(r"(?s)\nmodels \{.*", "\n", spec.read_text(encoding="utf-8"))
    (plain := spec.with_name("constant.msm")).write_text("\n".join([text, *formulas, ""]), encoding="utf-8")
    return msmodel.fit(plain, starts=1, jobs=1, **options)
