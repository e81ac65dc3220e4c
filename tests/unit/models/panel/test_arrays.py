import numpy as np
import pandas as pd
import pytest

from previsa.models.panel.arrays import median_of_five


@pytest.mark.parametrize("unknown", [0, 0.2, 0.9])
def test_the_median_of_five_is_that_of_pandas_with_ties_and_gaps(unknown):
    random = np.random.default_rng(0)
    values = np.where(random.random((200, 30)) < unknown, np.nan, random.integers(6, size=(200, 30)))
    mirrored = pd.DataFrame(np.pad(values, ((0, 0), (2, 2)), mode="reflect").T)
    expected = mirrored.rolling(5, min_periods=1, center=True).median().to_numpy().T[:, 2:-2]
    np.testing.assert_array_equal(median_of_five(values), expected)
