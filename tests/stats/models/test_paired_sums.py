"""A wide model's moments, at half their size."""

import numpy as np
import pytest
import scipy.sparse
from sklearn.linear_model import Ridge

import abnet
from abnet.base.fixed import carried
from abnet.stats.models.moments import paired, pooled_moments, site_sums, unpaired
from abnet.stats.models.sample import Sample
from abnet.stats.parameters import ParameterLayout


def both_totals(columns):
    x = np.column_stack(columns)
    width = x.shape[1]
    sites = [site_sums(Sample(rows, rows[:, 0], ParameterLayout(width)), [-2.5]) for rows in np.split(x, [0, 7, 40])]
    return carried(sum(sites)), unpaired(carried(sum(paired(site, width) for site in sites)), width)


@pytest.mark.parametrize("seed", range(10))
def test_ordinary_columns_keep_their_moments_and_constant_ones_stay_so(seed):
    random = np.random.default_rng(seed)
    noise = random.normal(size=90)
    constants = [np.full(90, value) for value in (0.0, -0.125, 1e-4, 1e6)]
    whole, short = both_totals([noise, -noise, 1e-4 * noise, noise - 1e6, 1.0 * (noise > 2), *constants])
    expected, found = (pooled_moments(total, 90, 9, is_dense=True) for total in (whole, short))
    assert found.mean == pytest.approx(expected.mean, rel=1e-15, abs=0)
    assert found.deviation == pytest.approx(expected.deviation, rel=1e-15, abs=0)
    assert not found.deviation[-4:].any() and found.sums == expected.sums


@pytest.mark.parametrize("size", [1e-9, 1e9, -1e9])
def test_an_extreme_column_at_one_site_is_told_from_the_total(size):
    assert both_totals([np.ones(90), size * (np.arange(90) == 3)])[1] is None


@pytest.mark.parametrize("size", [1.0, 1e-9, 1e9])
def test_a_wide_fit_is_right_either_way(size, patient_ab):
    random = np.random.default_rng(0)
    x = scipy.sparse.random_array((300, 1200), density=0.02, rng=random).toarray()
    x[:, 0] = random.normal(size=300)
    y = x @ random.normal(size=1200)
    spread = np.where(x.std(axis=0) > 0, x.std(axis=0), 1.0)
    expected = Ridge(alpha=100).fit(x / spread, y).coef_ / spread
    x[:, 0] *= size
    result = abnet.fit((scipy.sparse.csr_array(x), y), agents=3, family="linear", l2=100, standardize=True)
    found = np.array(list(result.coefficients.values())[1:])
    found[0] *= size
    assert found == pytest.approx(expected, abs=1e-5)
