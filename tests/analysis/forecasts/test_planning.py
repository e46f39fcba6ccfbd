from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import pytrace as pt
from tests.surveys import small, small_fit

CANDIDATES = small().samples.iloc[:9].assign(price=[1, 4, 2, 1, 3, 5, 1, 2, 2])


def total(ids):
    return small_fit().discover(CANDIDATES.loc[list(ids)], draws=1).estimate.values[-1]


def test_the_plan_is_near_the_best_of_all_choices():
    plan = small_fit().plan(CANDIDATES, budget=3)
    assert plan["cumulative"].iloc[-1] == pytest.approx(total(plan.index))
    assert total(plan.index) > 0.99 * max(map(total, combinations(CANDIDATES.index, 3)))
    assert plan["gain"].is_monotonic_decreasing


def test_costs_are_kept_within_the_budget():
    plan = small_fit().plan(CANDIDATES, budget=5, costs="price")
    assert plan["spent"].iloc[-1] == CANDIDATES.loc[plan.index, "price"].sum() <= 5
    affordable = [
        ids
        for k in range(1, 5)
        for ids in combinations(CANDIDATES.index, k)
        if CANDIDATES.loc[list(ids), "price"].sum() == 5
    ]
    assert total(plan.index) > 0.9 * max(map(total, affordable))
    pd.testing.assert_frame_equal(small_fit().plan(CANDIDATES, 5, costs=CANDIDATES["price"][::-1]), plan)


def test_overlap_spreads_the_plan_over_sites():
    samples = pd.DataFrame({"x": np.tile([-1.0, 1.0], 8)})
    fit = pt.fit(
        pt.simulate(16, covariates=samples, gamma=100, beta_variance=1, seed=1).survey, "~ x", seed=1
    )
    chosen = fit.plan(pd.DataFrame({"x": np.repeat([-1.0, 1.0], 30)}), budget=30)["x"]
    assert 5 <= (chosen > 0).sum() <= 25


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 0.5}, "cheapest"),
        ({"budget": 3, "costs": "cost"}, "no column 'cost'"),
        ({"budget": 3, "costs": [1, 2]}, "one number for each"),
        ({"budget": 3, "costs": 0}, "above zero"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(pt.InputError, match=message):
        small_fit().plan(CANDIDATES, **options)


def test_a_plan_has_an_advantage_only_where_candidates_differ():
    differing = small_fit().plan(small().samples, budget=8).iloc[-1]
    assert differing["advantage_lower"] < differing["advantage"] < differing["advantage_upper"]
    assert differing["advantage"] > 0.1
    alike = small_fit().plan(small().samples.iloc[[0] * 20].reset_index(drop=True), budget=8)
    np.testing.assert_allclose(alike["advantage"], 0, atol=1e-6)
    np.testing.assert_allclose(alike["random"], alike["gain"].cumsum())
