"""Values with a sampling variance and a lower bound of their own, and fits that cannot be ranked together."""

import numpy as np
import pytest
from scipy import optimize

import msmodel

from support import document, find, write

HISTORIES = "100 14;\n010 12;\n001 15;\n110 6;\n101 5;\n011 7;\n111 3;\n"
SEEN, CAPTURES = 62, 86


def huggins(folder, rest="", histories=HISTORIES):
    return write(folder, f'histories "h.inp"\nuse huggins\n{rest}', h_inp=histories)


def test_horvitz_thompson_has_the_variance_of_both_parts(tmp_path):
    def loglik(p):
        return CAPTURES * np.log(p) + (3 * SEEN - CAPTURES) * np.log(1 - p) - SEEN * np.log(1 - (1 - p) ** 3)

    p = optimize.minimize_scalar(lambda p: -loglik(p), bounds=(0.01, 0.99), options={"xatol": 1e-10}).x
    ever, variance_of_p = 1 - (1 - p) ** 3, -1e-8 / (loglik(p + 1e-4) - 2 * loglik(p) + loglik(p - 1e-4))
    se = np.sqrt(SEEN * (1 - ever) / ever**2 + (SEEN * 3 * (1 - p) ** 2 / ever**2) ** 2 * variance_of_p)
    unseen = SEEN / ever - SEEN
    found = find(document(msmodel.fit(huggins(tmp_path), profile="all"))["estimates"], "abundance")
    assert (found["estimate"], found["se"], "interval" in found) == (
        pytest.approx(SEEN / ever),
        pytest.approx(se, rel=1e-4),
        False,
    )
    assert [found["lower"], found["upper"]] == pytest.approx(
        SEEN + unseen * np.exp(np.array([-1.96, 1.96]) * np.sqrt(np.log(1 + se**2 / unseen**2))), rel=1e-4
    )


def test_a_known_detection_leaves_the_sampling_variance(tmp_path):
    path = huggins(tmp_path, "fix p = 0.2\n")
    found = find(document(msmodel.fit(path))["estimates"], "abundance")
    assert (found["flag"], found["se"]) == (None, pytest.approx(np.sqrt(SEEN * 0.512) / 0.488))


def test_draws_of_abundance_carry_it_too(tmp_path):
    posterior = msmodel.sample(huggins(tmp_path, "p ~ beta(2e5, 8e5)"))
    draws, found = posterior.posterior["posterior"]["abundance"], find(document(posterior)["estimates"], "abundance")
    assert (found["mean"], found["sd"]) == pytest.approx((SEEN / 0.488, np.sqrt(SEEN * 0.512) / 0.488), rel=0.04)
    assert (float(draws.mean()), draws.min() >= SEEN) == (pytest.approx(found["mean"]), True)


@pytest.mark.parametrize(("structure", "name"), [("huggins", "abundance"), ("closed", "N")])
def test_with_no_recaptures_abundance_is_not_a_number(tmp_path, structure, name):
    path = write(tmp_path, f'histories "h.inp"\nuse {structure}', h_inp="100 14;\n010 12;\n001 15;\n")
    with pytest.warns(msmodel.ModelWarning, match=f"{name} runs to infinity"):
        found = find(document(msmodel.fit(path))["estimates"], name)
    assert (found["estimate"], found["flag"]) == (None, "not estimable")


def test_different_conditioning_is_not_ranked(tmp_path):
    path = write(
        tmp_path,
        'histories "h.inp"\nuse huggins\nmodel a {}\nmodel b { conditional on first_occasion }',
        h_inp=HISTORIES,
    )
    with pytest.raises(msmodel.InputError, match=r"conditioned differently \(.*ever_seen.*first_occasion"):
        msmodel.rank(path)


def test_only_dic_is_given_for_the_full_likelihood(tmp_path):
    path = write(tmp_path, 'histories "h.inp"\nuse closed', h_inp=HISTORIES)
    with pytest.raises(msmodel.InputError, match=r"LOO leaves out one animal .* use `--criterion dic`"):
        msmodel.rank(path, criterion="loo")
    with pytest.raises(msmodel.InputError, match="WAIC leaves out one animal"):
        msmodel.study(path, method="sample", criterion="waic")
    best = msmodel.rank(path, criterion="dic").best
    assert (best.p_dic, best.waic, best.loo) == (pytest.approx(2, abs=0.5), None, None)


def test_when_hardly_any_are_missed_the_upper_limit_is_near_the_number_seen(tmp_path):
    """Each of 22 animals had a chance near 0.001 of being missed. The full likelihood's profile ends at 22.6."""
    path = huggins(tmp_path, "models { p: 1 | time }", "111 15;\n101 3;\n011 2;\n110 2;\n")
    ranking = document(msmodel.rank(path, average=True, jobs=1))
    for records in (ranking["best"]["estimates"], ranking["averaged"]):
        found = find(records, "abundance")
        assert found["lower"] == pytest.approx(22)
        assert 22.5 < found["upper"] < 24


def test_an_abundance_below_the_number_seen_is_named(tmp_path):
    spec = write(tmp_path, 'histories "h.inp"\nuse popan', h_inp="1000 20;\n0100 25;\n0010 18;\n0001 22;\n")
    warnings = document(msmodel.fit(spec, jobs=1))["warnings"]
    assert any("fewer animals than were seen for abundance[time=2]." in warning for warning in warnings)
