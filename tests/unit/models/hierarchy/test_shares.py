from dataclasses import replace

import numpy as np
import pytest
from support.tournaments import panel_of

from previsa.models.hierarchy.groups import Hierarchy
from previsa.models.hierarchy.shares import share_out

LABELS = {"store": np.array(list("NNSS"), object), "family": np.array(list("abab"), object)}
ALL = Hierarchy.of(replace(panel_of(np.ones((4, 2))), attributes=LABELS), ["store", "family"])


def shared(totals, values=(10, 20, 30, 40), settled=(), gone=()):
    groups = ALL.take(np.array([list(ALL.names).index(name) for name in totals]))
    masks = np.isin(range(4), settled), ~np.isin(range(4), gone)
    return share_out(groups, np.array(list(totals.values()), float), np.array(values, float), *masks)


@pytest.mark.parametrize(
    ("totals", "given", "expected"),
    [
        ({"total": 200}, {}, [20, 40, 60, 80]),
        ({"total": 160}, {"settled": [3]}, [20, 40, 60, 40]),
        ({"total": 200, "N": 60}, {}, [20, 40, 60, 80]),
        ({"total": 30, "N": 30}, {}, [10, 20, 0, 0]),
        ({"total": 100, "N": 30, "S": 70}, {}, [10, 20, 30, 40]),
        ({"N": 0}, {}, [0, 0, 30, 40]),
        ({"N": 8}, {"values": (0, 0, 1, 1)}, [4, 4, 1, 1]),
        ({"N": 8}, {"values": (0, 0, 1, 1), "gone": [0]}, [0, 8, 1, 1]),
    ],
)
def test_a_total_is_shared_in_proportion_around_what_is_settled(totals, given, expected):
    shares = shared(totals, **given)
    assert shares.values == pytest.approx(expected)
    assert not shares.missed.any()


def test_groups_that_cross_are_all_met_and_keep_the_odds_between_their_members():
    values = shared({"N": 50, "S": 60, "a": 70, "total": 110}).values
    assert [values[:2].sum(), values[2:].sum(), values[::2].sum()] == pytest.approx([50, 60, 70])
    assert values[0] * values[3] / (values[1] * values[2]) == pytest.approx(10 * 40 / (20 * 30))


@pytest.mark.parametrize(
    ("totals", "given"),
    [
        ({"S": 35}, {"settled": [3]}),
        ({"S": 80}, {"settled": [2, 3]}),
        ({"total": 100, "N": 101}, {}),
        ({"total": 100, "N": 30, "S": 60}, {}),
        ({"N": 10, "S": 10, "a": 50}, {}),
        ({"N": 8}, {"values": (0, 0, 1, 1), "gone": [0, 1]}),
    ],
)
def test_totals_that_cannot_all_be_met_are_marked(totals, given):
    assert shared(totals, **given).missed.any()
