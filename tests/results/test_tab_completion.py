"""Members that serve other layers are left out of `dir`, and still work."""

import json
from pathlib import Path

import pytest

import bayes_sslt as sslt
from bayes_sslt.internals import INTERNAL

OF_EVERY_FIT = ("point", "param_vector", "parameters", "table", "facts")
OF_DRAWS = ("points", "param_vectors")
HIDDEN = {
    "mle": (*OF_EVERY_FIT, "likelihood", "spacing", "region_ends", "free_estimate", "free_covariance"),
    "bootstrap": (*OF_EVERY_FIT, *OF_DRAWS, "free_estimates", "free_covariances"),
    "posterior": (*OF_EVERY_FIT, *OF_DRAWS, "target", "run", "by_chain", "as_prior"),
    "predictive": (*OF_DRAWS, "parameters", "bound", "free_draws", "records"),
}


@pytest.fixture(scope="module")
def results():
    model, data = sslt.Model("exponential"), sslt.datasets.han_type1()
    mle = sslt.fit_mle(model, data)
    return {
        "mle": mle,
        "bootstrap": sslt.bootstrap(mle, 20, seed=1, progress=False),
        "posterior": sslt.fit_bayes(model, data, draws=20, seed=1, progress=False),
        "predictive": sslt.prior_predictive(model, data, draws=5, seed=1),
    }


@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.SSLTWarning")
@pytest.mark.parametrize("kind", HIDDEN)
def test_internals_are_not_listed_but_still_work(results, kind):
    result = results[kind]
    assert set(HIDDEN[kind]) & set(dir(result)) == set()
    assert all(hasattr(result, name) for name in HIDDEN[kind])
    public = {"counts", "draws", "observed"} if kind == "predictive" else {"summary", "quantile", "model", "warnings"}
    assert public <= set(dir(result))


def test_no_documented_member_is_hidden():
    records = (json.loads(path.read_text()) for path in (Path(__file__).parents[1] / "saved").glob("interface*.json"))
    members = {name.partition(".")[2] for record in records for name in record["names"]}
    assert "quantile" in members
    undocumented = {"limited_causes", "voice"}  # in a release's record, but left out of the reference
    assert [member for member in members - undocumented if INTERNAL.fullmatch(member)] == []
