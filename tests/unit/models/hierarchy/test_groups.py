from dataclasses import replace

import numpy as np
import pytest
from support.tournaments import panel_of

from previsa import SettingsError
from previsa.models.hierarchy.group_forecasts import like_for_like
from previsa.models.hierarchy.group_sales import group_panel
from previsa.models.hierarchy.groups import Hierarchy


def described(values, **columns):
    attributes = {name: np.array(labels, object) for name, labels in columns.items()}
    return replace(panel_of(np.array(values, float)), attributes=attributes)


def test_levels_nest_and_cross_and_a_series_without_a_value_still_counts():
    panel = described(np.ones((4, 3)), State=["A", "A", "B", "B"], kind=["x", "y", "x", ""])
    hierarchy = Hierarchy.of(panel, ["state", "total", "state/kind", "state"])
    assert list(hierarchy.names) == ["total", "A", "B", "A/x", "A/y", "B/(none)", "B/x"]
    assert list(hierarchy.sum(np.array([1.0, 2, 4, 8]))) == [15, 3, 12, 1, 2, 8, 4]


def test_a_group_is_forecast_once_and_not_if_it_is_one_series():
    panel = described(np.ones((3, 3)), zone=["A", "A", "B"], region=["A1", "A1", "B1"])
    hierarchy = Hierarchy.of(panel, ["zone", "region"])
    assert list(hierarchy.ids[hierarchy.distinct()]) == ["[region=A1]", "[total]"]


@pytest.mark.parametrize(
    ("level", "message"), [("famly", 'Did you mean "family"'), ("family/size", 'both be called "a/b/c"')]
)
def test_a_level_that_names_no_clear_groups_is_refused(level, message):
    with pytest.raises(SettingsError, match=message):
        Hierarchy.of(described(np.ones((2, 3)), family=["a/b", "a"], size=["c", "b/c"]), [level])


def test_a_stock_out_of_one_member_is_made_up_for_and_one_of_most_is_unknown():
    panel = described([[30, 30, 0, 30], [70, 70, 70, 0]])
    panel = replace(panel, available=np.array([[1.0, 1, 0, 1], [1, 1, 1, 0]]))
    total = group_panel(panel, Hierarchy.of(panel, []))
    assert total.observed[0] == pytest.approx([100, 100, 100, np.nan], nan_ok=True)


def test_a_launch_is_no_growth_and_changes_no_earlier_period():
    panel = described([[100] * 8, [np.nan] * 3 + [5, 400, 50, 50, 50]])
    sales, links, established = like_for_like(panel, Hierarchy.of(panel, []))
    assert sales.values[0] == pytest.approx(100)
    assert links[0] == pytest.approx([1] * 5 + [1.5] * 3)
    assert list(established[1]) == [False] * 5 + [True] * 3


def test_a_launch_out_of_season_does_not_multiply_the_next_season():
    panel = described([([600] * 6 + [1] * 6) * 2, [np.nan] * 19 + [3] * 5])
    assert like_for_like(panel, Hierarchy.of(panel, []))[1][0, -1] < 1.02
