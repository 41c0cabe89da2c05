"""The posteriors of 12 models against JAGS's, in short runs. The benchmarks have longer ones, and the marmots."""

import pytest

from msmodel import InputError

import against_jags
from support import shared


@pytest.mark.slow
@pytest.mark.parametrize("name", against_jags.MODELS)
def test_the_means_are_jags(name):
    gaps = against_jags.gaps(name, draws=1000)
    assert max(gaps.values()) < 1, gaps


def test_coupled_counts_are_approximated_only_by_name():
    folder = shared("reference/bugs/integrated")
    with pytest.raises(InputError, match="`--approximate recruits,returners`"):
        against_jags.posterior(folder / "model.bug", folder / "data.json")
