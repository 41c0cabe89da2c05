"""A stored fit holds all that its estimates came from, however its latent values were integrated."""

from pathlib import Path

import pytest

import msmodel

from support import results

TESTS = Path(__file__).parent.parent


@pytest.mark.parametrize(
    ("case", "derive"),
    [
        ("exact/cases/zero-inflation-error-too-small", "sum(z over site)"),
        ("exact/cases/trend-optimum-at-zero-missed", "min(x over year)"),
        ("exact/cases/popan-no-gaps", "N * 2"),
        ("meaning/cases/mean-over-covariate", "mean(psi over individual)"),
    ],
)
def test_a_reused_fit_gives_the_same_result(tmp_path, case, derive):
    options = {"add": f"derive it = {derive}", "out": tmp_path}
    first, again = (results(msmodel.fit, TESTS / case / "model.msm", **options) for _ in range(2))
    assert again.pop("reused")
    assert again == {key: value for key, value in first.items() if key != "reused"}
