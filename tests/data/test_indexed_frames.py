"""A data frame's index may be new to it, or repeat its columns."""

import pandas as pd
import pytest

import msmodel

from support import cjs

BIRDS = pd.DataFrame(
    {"ring": list("abcdef"), "sex": list("FMFMFM"), "ch": ["1101", "1010", "0111", "1000", "0110", "1111"]}
)
INDEXED = {
    "by a column": BIRDS.set_index("ring", drop=False),
    "by a covariate": BIRDS.set_index("sex", drop=False),
    "by a category": BIRDS.astype({"sex": "category"}).set_index("sex", drop=False),
    "by two columns": BIRDS.set_index(["ring", "sex"], drop=False),
    "by a column and a covariate that is none": BIRDS.set_index(["ring", "sex"], drop=False).drop(columns="sex"),
    "by a covariate that is no column": BIRDS.set_index("sex"),
}


@pytest.mark.parametrize("frame", INDEXED.values(), ids=INDEXED)
def test_an_index_changes_nothing(frame, tmp_path):
    spec = cjs(tmp_path, "", "phi: sex")
    assert msmodel.fit(spec, frame).minus2loglik == pytest.approx(msmodel.fit(spec, BIRDS).minus2loglik)


def test_an_index_that_contradicts_its_column_is_refused(tmp_path):
    with pytest.raises(msmodel.InputError, match="both called `sex`, but differ"):
        msmodel.fit(cjs(tmp_path, "", "phi: sex"), BIRDS.set_index(pd.Index(list("MMMFFF"), name="sex")))
