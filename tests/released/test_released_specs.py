"""A spec written for release 0.1.0 reads as it did, whatever words the language has gained since."""

import json

import pytest

import names

RELEASED = json.loads((names.HERE / "names.json").read_text())


def agrees(found, released):
    """Later releases may report more. The deviance is far better determined than the estimates."""
    assert found["minus2loglik"] == pytest.approx(released["minus2loglik"], abs=1e-4)
    assert {key: found.get(key) for key in released} == pytest.approx(released, rel=2e-3, abs=1e-4)


def test_a_spec_full_of_the_new_words(tmp_path):
    names.copy_inputs(tmp_path)
    agrees(names.values(tmp_path / "words.msm"), RELEASED["words.msm"])


@pytest.mark.parametrize("role", names.ROLES)
def test_each_new_word_is_still_an_ordinary_name(role, tmp_path):
    names.copy_inputs(tmp_path)
    for word in names.WORDS:
        if word not in RELEASED[role]["refused"]:
            print(f"`{word}` as {role}")
            agrees(names.values(names.spec_with(word, role, tmp_path), word), RELEASED[role]["values"])
