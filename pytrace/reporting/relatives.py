"""The report's sections on traits and relatives, as pieces of HTML. Each is empty if the fit has none."""

from contextlib import suppress

from pytrace.analysis import trait_summary
from pytrace.analysis.summary import LEVEL
from pytrace.errors import InputError
from pytrace.plot import relatives, trait_effects
from pytrace.plot.tree_layout import tree_layout
from pytrace.reporting.elements import figure, paragraph
from pytrace.results.fit import Fit, record_of


def traits_section(fit: Fit) -> list[str]:
    record = record_of(fit)
    if not trait_summary.has_traits(record):
        return []
    effects = trait_summary.trait_effects(record, LEVEL)
    text = f"{trait_summary.effects_text(effects, LEVEL)} {trait_summary.shares_text(record, LEVEL)}"
    height, width = trait_effects.size_of(trait_effects.panels_of(record, LEVEL))
    caption = "What the traits do to species' commonness and to their responses."
    picture = figure(trait_effects.traits, fit, caption=caption, height=height, width=max(width, 7))
    return [paragraph(text.strip()), picture]


def relatives_section(fit: Fit) -> list[str]:
    record = record_of(fit)
    text = trait_summary.relatives_text(record, LEVEL)
    if not text:
        return []
    section = [paragraph(text)]
    caption = (
        "Species' responses along the tree. The fit draws rare species towards their relatives, so the colours "
        "are smoother than the data alone would make them."
    )
    with suppress(InputError):  # no covariate, or hardly a species in the tree
        height, width = relatives.size_of(tree_layout(record, None, LEVEL))
        section.append(figure(relatives.tree, fit, caption=caption, height=height, width=max(width, 7)))
    return section
