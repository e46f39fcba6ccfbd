"""Each check fails on its own fault, and its advice mends the fit. `make verify` gives the rates."""

import numpy as np
import pytest

import pytrace as pt
from tests.outside import shared
from tests.surveys import advice_from, drawn, small_fit, survey_of

X = np.linspace(-2, 2, 80)
SITE = np.arange(80) % 10


def survey_with(fault):
    rng = np.random.default_rng(1)
    logit = rng.normal(-3, 1.8, 300) + np.outer(X, rng.normal(0, 0.4, 300)) + rng.normal(0, 0.3, (80, 1))
    shelf = rng.permutation(SITE).astype(str)
    return survey_of(drawn(rng, logit + fault(rng)), x=X, site=SITE.astype(str), shelf=shelf)


def checks(survey, formula="~ x", **options):
    return pt.check_fit(advice_from(pt.fit, survey, formula, seed=1, **options)[0])


def test_a_sound_fit_passes_with_no_advice():
    for table in (pt.check_fit(small_fit()), checks(survey_with(lambda rng: 0))):
        assert table.columns.tolist() == ["statistic", "p_value", "ok", "advice"]
        assert table["ok"].all()
        assert (table["advice"] == "").all()


def test_a_forgotten_level_is_named_and_no_other():
    survey = survey_with(lambda rng: rng.normal(0, 0.7, (10, 300))[SITE])
    _, advice = advice_from(pt.fit, survey, "~ x", seed=1)
    assert "(1 | site)" in advice
    assert "shelf" not in advice
    assert "(1 | site)" in checks(survey)["advice"]["groups by site"]
    assert checks(survey, "~ x + (1 | site)")["ok"].all()


def test_curved_responses_ask_for_a_smooth():
    survey = survey_with(lambda rng: np.outer(X**2 - 4 / 3, rng.normal(0, 0.5, 300)))
    assert "s(x)" in checks(survey)["advice"]["responses along x"]
    assert checks(survey, "~ s(x)")["ok"]["responses along x"]


def test_failed_samples_are_named():
    table = checks(survey_with(lambda rng: -6.0 * (np.arange(80) == 37)[:, None]))
    assert "37" in table["advice"]["spread of richness"]


def test_a_hidden_cause_asks_for_factors():
    survey = survey_with(lambda rng: np.outer(rng.normal(size=80), rng.normal(0, 0.8, 300)))
    assert "factors=" in checks(survey)["advice"]["association"]


def test_the_papers_tail_fails_on_a_finite_community():
    present = np.random.default_rng(1).random((40, 400)) < 0.12
    assert not checks(survey_of(present), "~ 1", tail="trace")["ok"]["prevalence spectrum"]
    assert checks(survey_of(present), "~ 1")["ok"]["prevalence spectrum"]


@pytest.mark.filterwarnings("ignore::pytrace.TraceWarning")
def test_the_kelp_forest_needs_its_site():
    folder = shared("studies/kelp_forest")
    survey = pt.read_survey(folder / "occurrences.csv.gz", folder / "samples.csv")
    table = checks(survey, "~ log1p(kelp_fronds) + percent_rocky")
    assert "(1 | site)" in table["advice"]["groups by site"]
