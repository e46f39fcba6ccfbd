"""Folds in space and in time."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.special import xlogy

import pytrace as pt
from pytrace.survey.covariates import design_of
from pytrace.validation.folds import assign_folds
from pytrace.validation.splits import fit_part
from tests.surveys import advice_from, drawn, survey_of


def survey_at(**columns):
    table = pd.DataFrame(columns)
    table.index = [f"s{row}" for row in range(len(table))]
    return pt.Survey(pd.DataFrame({"a": 1, "b": 1}, table.index), table)


def folds_of(survey, formula="~ 1", folds=4, by=None, blocks=None, after=None, seed=1):
    design = design_of(formula, survey)
    found = assign_folds(survey, design, folds, by, blocks, after, np.random.default_rng(seed))
    return pd.Series(found, survey.samples.index)


def keeps_together(folds, *columns):
    return (folds.groupby([np.asarray(column) for column in columns]).nunique() == 1).all()


def test_four_clusters_are_the_four_blocks():
    cluster = np.arange(80) % 4
    points = np.array([[0, 0], [9, 1], [1, 9], [10, 10]])[cluster] + np.random.default_rng(1).random((80, 2))
    folds = folds_of(survey_at(x=points[:, 0], y=points[:, 1]), blocks=("x", "y"))
    assert keeps_together(folds, cluster)
    assert sorted(folds.unique()) == [1, 2, 3, 4]


@pytest.mark.parametrize("seed", range(12))
def test_blocks_are_compact_even_and_blind_to_the_order_of_rows(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 9))
    place = np.repeat(np.arange(150), rng.integers(1, 4, 150))
    points = rng.random((150, 2))[place]
    survey = survey_at(x=points[:, 0], y=points[:, 1], pair=pd.Series(points[:, 0] * 400).round().to_numpy())
    by = "pair" if seed % 2 else None
    folds = folds_of(survey, folds=count, blocks=("x", "y"), by=by, seed=seed)
    assert keeps_together(folds, place)
    assert by is None or keeps_together(folds, survey.samples[by])
    np.testing.assert_allclose(folds.value_counts(), len(place) / count, rtol=0.2)
    distances = cdist(points, points)
    # Halves of a square have 0.77 of its mean distance, and random folds all of it.
    assert distances[np.equal.outer(folds.values, folds.values)].mean() < 0.88 * distances.mean()
    shuffled = survey_at(**survey.samples.iloc[order := rng.permutation(len(place))].reset_index(drop=True))
    again = folds_of(shuffled, folds=count, blocks=("y", "x"), by=by, seed=seed)
    assert again.tolist() == folds.iloc[order].tolist()


def test_the_seed_turns_the_cuts():
    x, y = np.random.default_rng(1).normal(size=(2, 200))
    survey = survey_at(x=x, y=y)
    assert not folds_of(survey, blocks=("x", "y"), seed=1).equals(folds_of(survey, blocks=("x", "y"), seed=2))


@pytest.mark.parametrize(
    ("names", "formula"), [("ab", "~ spatial(a, b, lonlat = TRUE)"), (("lon", "lat"), "~ 1")]
)
def test_a_block_spans_the_date_line(names, formula):
    rng = np.random.default_rng(1)
    east = np.repeat([170.0, 180.0, 190.0], 20) + rng.uniform(-1, 1, 60)
    survey = survey_at(**dict(zip(names, [(east + 180) % 360 - 180, rng.uniform(-18, -16, 60)], strict=True)))
    assert keeps_together(folds_of(survey, formula, folds=3, blocks=tuple(names)), np.arange(60) // 20)


def test_one_column_gives_stretches_of_a_transect():
    folds = folds_of(survey_at(km=np.arange(12.0), y=0), folds=3, blocks="km")
    assert keeps_together(folds, np.arange(12) // 4)
    assert keeps_together(folds_of(survey_at(km=np.arange(12.0), y=0), folds=3, blocks=("km", "y")), folds)


def test_groups_that_are_spread_over_the_map_bring_advice():
    x, y = np.random.default_rng(1).random((2, 80))
    survey = survey_at(x=x, y=y, observer=np.arange(80) % 8)
    folds, advice = advice_from(folds_of, survey, blocks=("x", "y"), by="observer")
    assert keeps_together(folds, survey.samples["observer"])
    assert "not compact" in advice


@pytest.mark.parametrize("seed", range(12))
def test_periods_are_in_order_and_never_split_a_tie(seed):
    rng = np.random.default_rng(seed)
    day = rng.geometric(0.2, 60)
    count = int(rng.integers(1, len(set(day))))
    date = pd.Timestamp("2020-12-25") + pd.to_timedelta(day, "D")
    survey = survey_at(day=day, date=date, text=date.strftime("%Y-%m-%d"))
    folds = folds_of(survey, folds=count, after="day")
    assert set(folds) == set(range(count + 1))
    assert all(day[folds < fold].max() < day[folds == fold].min() for fold in range(1, count + 1))
    assert folds.equals(folds_of(survey, folds=count, after="date"))
    assert folds.equals(folds_of(survey, folds=count, after="text"))


def test_later_samples_are_predicted_from_earlier_ones_alone():
    rng = np.random.default_rng(1)
    year = rng.permutation(np.arange(60) // 10)
    depth = rng.normal(size=60)
    survey = survey_of(drawn(rng, rng.normal(-2, 1.5, 80) + depth[:, None]), year=year, depth=depth)
    checked = pt.cross_validate(survey, "~ depth", after="year", folds=2, seed=1)
    assert checked["fold"].values.tolist() == (year // 2).tolist()
    assert checked["predicted"][year < 2].isnull().all()
    losses = []
    for fold in (1, 2):
        fit, _ = advice_from(
            fit_part, survey.select(samples=year < 2 * fold), design_of("~ depth", survey), {}
        )
        expected = fit.predict(survey.samples[year // 2 == fold])
        found = checked.isel(sample=year // 2 == fold).sel(species=expected["species"])
        np.testing.assert_allclose(found["predicted"], expected, rtol=1e-6)
        chance, present = found["predicted"].values, found["observed"].values
        losses.append(-np.mean(xlogy(present, chance) + xlogy(1 - present, 1 - chance)))
    assert checked["log_loss"] == pytest.approx(np.mean(losses))
    measures = ["auc", "tjur_r2", "rmse", "log_loss"]
    assert pt.evaluate(checked)[measures].equals(pt.evaluate(checked.isel(sample=year >= 2))[measures])


def test_the_folds_of_one_result_can_be_used_again():
    x, y = np.random.default_rng(1).random((2, 20))
    survey = survey_at(x=x, y=y)
    folds = folds_of(survey, blocks=("x", "y"))
    assert folds_of(survey, folds=folds[::-1].rename_axis("sample").to_xarray()).equals(folds)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocks": ("x", "z")}, "no column 'z'"),
        ({"blocks": ("x", "gap")}, "'gap' is missing for the samples 's0'"),
        ({"blocks": ("x", "far")}, "'far' is infinite for the samples 's0'"),
        ({"blocks": ("x", "site")}, "'site' is text"),
        ({"blocks": ("x", "x")}, "two different columns"),
        ({"blocks": 4}, "two different columns"),
        ({"blocks": ()}, "It has none"),
        ({"blocks": ("x", "y"), "folds": 7}, "at 6 different place"),
        ({"blocks": ("x", "y"), "by": "year"}, "leaves 1 group"),
        ({"blocks": ("x", "y"), "folds": [1, 2] * 6}, "must be a number"),
        ({"blocks": ("x", "y"), "after": "year"}, "cannot be combined"),
        ({"after": "year", "by": "site"}, "cannot be combined"),
        ({"after": "year"}, "at most 1"),
        ({"after": "day"}, "no column 'day'"),
        ({"after": "gap"}, "'gap' is missing"),
        ({"after": "site"}, "'site' is text"),
        ({"after": 2005}, "name of a column"),
    ],
)
def test_bad_input_is_named(options, message):
    place = np.arange(12) % 6
    survey = survey_at(
        x=place,
        y=place**2,
        site=[f"site {number}" for number in place],
        year=np.arange(12) // 6,
        gap=[np.nan, *range(11)],
        far=[np.inf, *range(11)],
    )
    with pytest.raises(pt.InputError, match=message):
        pt.cross_validate(survey, **options)


@pytest.mark.filterwarnings("ignore::pytrace.TraceWarning")
def test_a_field_gains_less_on_a_new_area_than_between_fitted_places():
    rng = np.random.default_rng(1)
    x, y = rng.random((2, 120))
    pattern = np.outer(np.sin(9 * x) * np.sin(9 * y), rng.normal(0, 3, 80))
    fit = pt.fit(survey_of(drawn(rng, rng.normal(-1, 1, 80) + pattern), x=x, y=y), "~ spatial(x, y)", seed=1)
    at_random = pt.cross_validate(fit, seed=1)["log_loss"]
    assert at_random < pt.cross_validate(fit.survey, seed=1)["log_loss"]
    assert at_random < pt.cross_validate(fit, blocks=("x", "y"), seed=1)["log_loss"]
