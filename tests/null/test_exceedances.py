import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from awmeta.null.exceedances import Exceedances
from awmeta.null.passes import Tally

VALUES = st.integers(-9, 9).map(float) | st.sampled_from([np.inf, -np.inf, np.nan, 1e150, -1e150])


@given(st.lists(st.tuples(VALUES, VALUES, VALUES, st.booleans()), min_size=1, max_size=40))
def test_counts_equal_a_direct_comparison(genes):
    observed, *null, tested = map(np.array, zip(*genes, strict=True))
    null = np.array(null)
    counter = Exceedances(lambda block: null * (1 - 1e-15), observed, tested)
    tally = Tally(np.zeros(counter.shape, dtype=np.uint32))
    counter.count(None, tally)

    pooled = tested & ~np.isnan(observed)
    pool = null[:, pooled][~np.isnan(null[:, pooled])]
    expected = [((pool >= value).sum() + 1) / (len(pool) + 1) for value in observed]
    np.testing.assert_allclose(np.exp(counter.log_p(tally)), np.where(pooled, expected, np.nan))
