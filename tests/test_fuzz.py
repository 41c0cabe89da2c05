"""A little fuzzing on every run, and the cases that longer runs of fuzz.py have found."""

import json
from pathlib import Path

import pytest

import fuzz

FOUND = [json.loads(line) for line in (Path(__file__).parent / "fuzz_found.jsonl").read_text().splitlines()]


@pytest.mark.slow
@pytest.mark.parametrize("target", ["spec", "gemaco", "data", "readers", "models", "options", "bugs", "bugs_data"])
def test_mutated_input_ends_in_a_result_or_a_clear_error(tmp_path, target):
    seeds = range(40 if target == "options" else 150)  # each of those ranks models
    outcomes = {fuzz.attempt(*fuzz.case(target, seed), tmp_path) for seed in seeds}
    assert outcomes == {"result", "refused"}


@pytest.mark.parametrize("found", FOUND, ids=[found["was"] for found in FOUND])
def test_what_fuzzing_found(tmp_path, found):
    assert fuzz.attempt(found["function"], fuzz.FILES | found["files"], tmp_path) == found["outcome"]
