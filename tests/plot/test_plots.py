import io

import matplotlib
import numpy as np
import pytest

import pytrace as pt
from tests.reporting.test_report import DOLLARS, SCRIPT, awkward_fit
from tests.surveys import small, small_fit


@pytest.mark.parametrize(
    "draw",
    [
        lambda fit, names: pt.plot.coefficients(fit, names),
        lambda fit, names: pt.plot.intervals(fit, "week", names),
        lambda fit, names: pt.plot.gradient(fit, "week", species=names),
        lambda fit, names: pt.plot.associations(fit.associations(species=names)),
    ],
)
def test_names_are_drawn_as_they_are(draw):
    picture = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        draw(awkward_fit(), [SCRIPT, DOLLARS]).figure.savefig(picture, format="svg")
    assert f">{DOLLARS}</text>" in picture.getvalue()
    assert ">&lt;script&gt;alert(1)&lt;/script&gt;</text>" in picture.getvalue()


def test_plots_draw_the_fits_numbers():
    fit = small_fit()
    past, ahead = pt.plot.accumulation(fit, 10).lines
    assert past.get_ydata()[-1] == small().n_species
    np.testing.assert_allclose(ahead.get_ydata()[1:] - small().n_species, fit.discover(10).estimate)
    assert sum(bar.get_height() for bar in pt.plot.prevalence(fit).patches) == small().n_species
    line = pt.plot.gradient(fit, "depth").lines[0]
    np.testing.assert_allclose(line.get_ydata(), fit.richness(fit.gradient("depth", points=40)).estimate)


def test_a_gradient_split_by_itself_is_the_plain_gradient():
    (split,) = pt.plot.gradient(small_fit(), "depth", by="depth").lines
    (plain,) = pt.plot.gradient(small_fit(), "depth").lines
    np.testing.assert_array_equal(split.get_ydata(), plain.get_ydata())
