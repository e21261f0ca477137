"""The compiled tail bound, against scipy's exact one."""

import numba
import pytest
from scipy.stats import chi2

from driftwire_models._scan import limits


@numba.njit
def limit(freedom, budget):
    return limits.limit(freedom, budget)


@pytest.mark.parametrize("freedom", [1.0, 2.0, 9.0, 50.0, 250.0])
@pytest.mark.parametrize("budget", [1e3, 1e6, 1e12])
def test_the_limit_errs_on_the_quiet_side_by_little(freedom, budget):
    wanted = limits.BLOCK * limits._OVERLAP / limits._TESTS / budget
    assert 0.85 < chi2.sf(limit(freedom, budget), freedom) / wanted < 1.001
