import numpy as np
import pandas as pd
import pytest

import pytrace as pt
from pytrace.cli import main
from tests.related import GRAMS, commonness_fit, phylogeny_fit, ranks_fit
from tests.surveys import small_fit


def words_of(fit):
    return " ".join(fit.summary().split())


def test_the_summary_gives_the_signal_the_clear_effects_and_the_shares():
    posterior = phylogeny_fit().posterior
    words = words_of(phylogeny_fit())
    signal = posterior["phylogenetic_signal"].values
    lower, upper = np.quantile(signal, [0.05, 0.95])
    assert f"signal is {signal.mean():.2f} (90% interval {lower:.2f} to {upper:.2f})" in words
    assert f"depth {posterior['trait_share'].sel(covariate='depth').mean().item():.0%} (" in words
    for k, trait in enumerate(posterior["trait"].values):
        for covariate in ("depth", "heat"):
            draws = posterior["trait_effect"].sel(covariate=covariate)[0, :, k]
            is_clear = np.quantile(draws, [0.05, 0.95]).prod() > 0
            assert (f"{trait} response to {covariate}" in words) == is_clear
    assert GRAMS in words


def test_the_summary_says_only_what_the_fit_has():
    shares = ranks_fit().diagnostics.rank_shares
    assert f"family {shares['family']:.0%}, genus {shares['genus']:.0%}" in words_of(ranks_fit())
    assert "traits" not in words_of(ranks_fit())
    assert "What traits explain" in words_of(commonness_fit())
    assert "relatives" not in words_of(commonness_fit())


def test_each_row_of_trait_effects_summarises_the_draws_that_it_names():
    fit = phylogeny_fit()
    table = fit.tables(level=0.8)["trait_effects"]
    assert len(table) == 6
    for row in table.itertuples():
        draws = fit.posterior["trait_commonness"]
        if row.effect_on == "response":
            draws = fit.posterior["trait_effect"].sel(covariate=row.covariate)
        draws = draws.sel(trait=row.trait).values
        expected = [draws.mean(), *np.quantile(draws, [0.1, 0.9]), np.mean(draws > 0)]
        assert [row.estimate, row.lower, row.upper, row.support] == pytest.approx(expected)


def test_tables_hold_the_ranks_and_how_the_fit_was_made():
    tables = ranks_fit().tables()
    assert dict(tables["rank_shares"].to_numpy()) == ranks_fit().diagnostics.rank_shares
    assert tables["fit"]["ranks"].item() == "genus, family"
    assert not {"rank_shares", "trait_effects"} & set(small_fit().tables())


@pytest.mark.parametrize("fit", [phylogeny_fit, commonness_fit])
def test_trait_effects_are_exported(fit, tmp_path):
    fit().to_netcdf(tmp_path / "fit.nc")
    main(["export", str(tmp_path / "fit.nc"), "-o", str(tmp_path / "fit.xlsx")])
    written = pd.read_excel(tmp_path / "fit.xlsx", "trait_effects", engine="calamine")
    pd.testing.assert_frame_equal(written, fit().tables()["trait_effects"], check_dtype=False)


@pytest.mark.parametrize(
    ("fit", "headings"),
    [(phylogeny_fit, ["Traits", "Relatives"]), (ranks_fit, ["Relatives"]), (commonness_fit, ["Traits"])],
)
def test_the_report_has_a_picture_of_what_the_fit_has(fit, headings, tmp_path):
    pt.report(fit(), tmp_path / "report.html")
    parts = (tmp_path / "report.html").read_text(encoding="utf-8").split("<h2>")[1:]
    sections = dict(part.split("</h2>", 1) for part in parts)
    assert [name for name in ("Traits", "Relatives") if name in sections] == headings
    assert all("<img" in sections[name] for name in headings)
