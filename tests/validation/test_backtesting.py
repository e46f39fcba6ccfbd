import numpy as np
import pytest

import pytrace as pt
from tests.surveys import small


def new_in(hidden):
    present = small().presence.values > 0
    return np.sum(~present[~hidden].any(axis=0))


def test_the_latest_samples():
    depth = small().samples["depth"].to_numpy()
    table = pt.backtest(small(), "~ site", latest="depth", hide=0.25, seed=1).forecasts.set_index("model")
    hidden = depth > np.quantile(depth, 0.75)
    assert (table["truth"] == new_in(hidden)).all()
    past = small().select(samples=~hidden)
    assert table.loc["Chao2", "estimate"] == pt.baselines.chao2(past).discover(10).estimate[-1]
    assert table.loc["pytrace", "estimate"] == pytest.approx(
        pt.fit(past, "~ site").discover(small().samples[hidden]).estimate.values[-1]
    )


def test_whole_groups_even_if_the_formula_uses_them():
    table = pt.backtest(small(), "~ site", by="site", seed=1).forecasts.query("model == 'pytrace'")
    sites = small().samples["site"]
    assert list(table["truth"]) == [new_in((sites == site).to_numpy()) for site in sites.unique()]
    assert np.isfinite(table["estimate"]).all()


def test_random_splits_repeat_with_the_seed():
    first = pt.backtest(small(), splits=3, seed=4)
    second = pt.backtest(small(), splits=3, seed=4)
    assert first.forecasts.equals(second.forecasts)
    ours = first.forecasts.query("model == 'pytrace'")
    assert list(ours["hidden"]) == [16] * 3
    assert first.scores.loc["pytrace", "error"] == pytest.approx(
        100 * np.sqrt(np.mean(np.log(ours["estimate"] / ours["truth"]) ** 2))
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "plot"}, "no column 'plot'"),
        ({"latest": "site"}, "is text"),
        ({"by": "site", "latest": "depth"}, "one way"),
        ({"by": "site", "hide": "s1"}, "one way"),
        ({"hide": 0.99}, "two samples"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(pt.InputError, match=message):
        pt.backtest(small(), **options)
