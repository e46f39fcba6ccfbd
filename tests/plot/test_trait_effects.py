import io
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import pytrace as pt
from tests.related import GRAMS, commonness_fit, phylogeny_fit, related_survey
from tests.surveys import small_fit


def intervals_in(panel):
    return np.array(panel.collections[0].get_segments())[:, :, 0]


def test_effects_are_per_standard_deviation_of_a_number_and_per_level():
    fit = phylogeny_fit()
    commonness, depth, _ = pt.plot.traits(fit, level=0.5).child_axes
    steps = np.array([[related_survey().traits[GRAMS].std(ddof=0)], [1]])
    on_alpha = np.quantile(fit.posterior["trait_commonness"][0], [0.25, 0.75], axis=0).T
    on_depth = np.quantile(fit.posterior["trait_effect"][0, :, :, 0], [0.25, 0.75], axis=0).T
    np.testing.assert_allclose(intervals_in(commonness), on_alpha * steps)
    np.testing.assert_allclose(
        intervals_in(depth), on_depth * steps * related_survey().samples["depth"].std(ddof=0)
    )
    assert intervals_in(depth)[0].mean() == pytest.approx(0.6, abs=0.15)  # as simulated
    share = fit.posterior["trait_share"].sel(covariate="depth").mean().item()
    assert depth.get_title() == f"depth\ntraits explain {share:.0%}"


def test_only_clear_effects_are_filled():
    panels = pt.plot.traits(phylogeny_fit()).child_axes
    is_clear = np.concatenate([intervals_in(panel).prod(axis=1) > 0 for panel in panels])
    faces = np.concatenate([panel.collections[1].get_facecolors() for panel in panels])
    assert 0 < is_clear.sum() < len(is_clear)
    np.testing.assert_array_equal((faces < 1).any(axis=1), is_clear)


def test_names_are_text_and_a_level_names_its_reference():
    picture = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        pt.plot.traits(phylogeny_fit()).figure.savefig(picture, format="svg")
    assert f"{GRAMS}" in picture.getvalue()
    assert ">guild: hunter vs grazer</text>" in picture.getvalue()


def test_a_fit_with_one_kind_of_effect_gets_those_panels():
    old = pt.open_fit(Path(__file__).parents[1] / "release/format_1/structured.nc")
    for fit, title in [(old, "depth"), (commonness_fit(), "Commonness")]:
        assert [panel.get_title().strip() for panel in pt.plot.traits(fit).child_axes] == [title]


def test_bad_input_is_refused():
    with pytest.raises(pt.InputError, match="no traits"):
        pt.plot.traits(small_fit())
    with pytest.raises(pt.InputError, match="level"):
        pt.plot.traits(phylogeny_fit(), level=90)
