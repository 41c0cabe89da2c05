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
