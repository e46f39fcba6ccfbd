import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import pytrace as pt
from pytrace.plot.tree_layout import _branches, _tree_of_ranks
from tests.related import TIPS, commonness_fit, ladder, phylogeny_fit, ranks_fit, related_survey
from tests.surveys import advice_from, small_fit


def names_in(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def cells_in(ax):
    return ax.images[0].get_array().filled(np.nan)


def standardised(fit, covariate):
    estimates = fit.coefficients["estimate"].sel(covariate=covariate).to_series()
    return estimates * fit.survey.samples[covariate].std(ddof=0)


def ladder_fit(names):
    rng = np.random.default_rng(1)
    present = rng.random((8, len(names))) < 0.3
    present[rng.integers(8, size=len(names)), np.arange(len(names))] = True
    samples = pd.DataFrame({"depth": rng.normal(size=8)})
    survey = pt.Survey(pd.DataFrame(present, columns=names), samples, tree=ladder(names[::-1]))
    return advice_from(pt.fit, survey, "~ depth", draws=20, seed=1)[0]


def test_each_row_holds_the_responses_of_the_species_that_it_names():
    fit = phylogeny_fit()
    ax = pt.plot.tree(fit, ["heat", "depth"], level=0.5)
    names = names_in(ax)
    assert names == [*related_survey().tree.tips, "", "sp36", "sp37", "sp38", "sp39"]
    expected = np.column_stack([standardised(fit, name).reindex(names) for name in ("heat", "depth")])
    np.testing.assert_allclose(cells_in(ax), expected)
    assert ax.images[0].norm(0) == 0.5
    assert [note.get_text() for note in ax.texts] == ["4 species not in the tree"]
    lower, upper = np.quantile(fit.posterior["phylogenetic_signal"], [0.25, 0.75])
    assert f"(50% interval {lower:.2f} to {upper:.2f})" in ax.get_title("left")


def test_a_fit_with_ranks_gets_the_tree_of_ranks():
    ax = pt.plot.tree(ranks_fit(), "depth")
    taxa = related_survey().taxonomy.loc[names_in(ax)[:TIPS]]
    assert list(taxa["genus"]) == list(np.repeat(["G0", "G2", "G4", "G1", "G3", "G5"], 6))
    assert [label.get_text() for label in ax.get_xticklabels(minor=True)] == ["family", "genus"]
    assert f"genus {ranks_fit().diagnostics.rank_shares['genus']:.0%}" in ax.get_title("left")


def test_short_axes_name_the_taxa_instead():
    ax = pt.plot.tree(ranks_fit(), ax=Figure((6, 3)).subplots())
    assert names_in(ax) == ["G0", "G2", "G4", "G1", "G3", "G5"]
    np.testing.assert_allclose(ax.get_yticks(), 2.5 + 6 * np.arange(6))


def test_a_deep_ladder_is_drawn_as_means_of_neighbours():
    fit = ladder_fit([f"sp{j}" for j in range(5000)])
    ax = pt.plot.tree(fit)
    in_order = standardised(fit, "depth")[fit.survey.tree.tips].to_numpy()
    np.testing.assert_allclose(cells_in(ax)[:, 0], in_order.reshape(200, 25).mean(axis=1))
    assert "mean of up to 25 neighbours" in ax.get_title("left").replace("\n", " ")
    assert "did not use the phylogeny" in ax.get_title("left")


@pytest.mark.parametrize("count", [3, 90])
def test_long_names_lie_within_the_figure(count):
    ax = pt.plot.tree(ladder_fit([f"Hypholoma_fasciculare_var_pusillum_$x^$_{j}" for j in range(count)]))
    ax.figure.draw_without_rendering()
    assert len(names_in(ax)) == count
    drawn = ax.figure.get_tightbbox()
    assert (drawn.min >= 0).all()
    assert (drawn.max <= ax.figure.get_size_inches()).all()


@settings(max_examples=50, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.sampled_from("abc"), st.sampled_from(["x", "y", None])), min_size=2, max_size=12)
)
def test_neighbours_join_at_the_lowest_rank_that_they_share(lineages):
    tree = _tree_of_ranks(pd.DataFrame(lineages))
    order = np.argsort(tree.node)
    branches, tip_depths = _branches(tree._replace(node=tree.node[order]))
    np.testing.assert_allclose(tip_depths, 1)
    forks = branches[branches["y0"] < branches["y1"]]
    for row in range(len(order) - 1):
        (family, genus), (next_family, next_genus) = lineages[order[row]], lineages[order[row + 1]]
        shared = 0 if family != next_family else 1 + (genus is not None and genus == next_genus)
        between = forks[(forks["y0"] < row + 0.5) & (row + 0.5 < forks["y1"])]
        assert between["x0"].max() == pytest.approx(shared / 3)


@pytest.mark.parametrize(
    ("fit", "covariates", "message"),
    [
        (small_fit, None, "needs a survey with a tree"),
        (commonness_fit, None, "no covariates"),
        (phylogeny_fit, "dept", "no design column 'dept'"),
        (phylogeny_fit, [], "No design column was given"),
    ],
)
def test_bad_input_is_refused(fit, covariates, message):
    with pytest.raises(pt.InputError, match=message):
        pt.plot.tree(fit(), covariates)
