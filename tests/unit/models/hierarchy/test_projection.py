import numpy as np
import pytest
from hierarchicalforecast.methods import MinTrace
from scipy import optimize, sparse

from previsa.models.hierarchy.projection import Covariance, project, shrunk_correlation

# The total, three regions and four purposes that cross them.
MEMBERS = np.vstack([np.ones(12), np.kron(np.eye(3), np.ones(4)), np.kron(np.ones(3), np.eye(4))])
SUMMING = np.vstack([MEMBERS, np.eye(12)])


def problem(seed=0, level=100):
    """Base forecasts that do not add up, and errors with a common part and next to no mean."""
    random = np.random.default_rng(seed)
    base = SUMMING @ (level * random.lognormal(0, 1, (12, 5))) * random.uniform(0.6, 1.4, (20, 5))
    errors = SUMMING @ (random.standard_normal((12, 30)) + random.standard_normal(30))
    errors += random.standard_normal((20, 30))
    return base, errors - errors.mean(axis=1, keepdims=True) + 1e-5  # the peer refuses a mean of exactly 0


def ours(base, deviation, *correlation):
    covariance = Covariance(np.broadcast_to(deviation[:, None], base.shape), *correlation)
    return project(sparse.csr_array(MEMBERS), base, covariance)


@pytest.mark.parametrize("method", ["ols", "wls_struct", "wls_var", "mint_shrink"])
def test_agrees_with_hierarchicalforecast(method):
    base, errors = problem()
    base += SUMMING.sum(axis=1, keepdims=True) * 500  # so that nothing comes out negative
    theirs = MinTrace(method).fit_predict(S=SUMMING, y_hat=base, y_insample=errors, y_hat_insample=0 * errors)
    deviation = {"ols": np.ones(20), "wls_struct": SUMMING.sum(axis=1) ** 0.5}.get(method, errors.std(axis=1))
    found = ours(base, deviation, *(shrunk_correlation(errors) if method == "mint_shrink" else ()))
    assert np.abs(found - base[8:]).max() > 10
    assert SUMMING @ found == pytest.approx(theirs["mean"], rel=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_is_the_non_negative_least_squares_solution(seed):
    base, errors = problem(seed)
    deviation = errors.std(axis=1)
    expected = np.column_stack(
        [optimize.nnls(SUMMING / deviation[:, None], one / deviation)[0] for one in base.T]
    )
    assert (expected == 0).any()
    assert ours(base, deviation) == pytest.approx(expected, abs=1e-4)


def test_an_item_with_no_deviation_is_not_moved():
    base, errors = problem()
    deviation = errors.std(axis=1) * (np.arange(20) != 10)
    assert (ours(base, deviation, *shrunk_correlation(errors))[2] == base[10]).all()


def test_forecasts_that_add_up_are_left_alone():
    items, errors = problem()[0][8:], problem()[1]
    assert ours(SUMMING @ items, errors.std(axis=1), *shrunk_correlation(errors)) == pytest.approx(items)
