"""Whether samples that are close in space, or in time, have residuals alike."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pytrace.analysis.checks.coordinates import MIN_POINTS, Coordinates, coordinates_of
from pytrace.analysis.checks.design import Check
from pytrace.analysis.checks.grouping import Likeness, group_means, level_units, linked_units
from pytrace.analysis.checks.moran import Products, pairs_at_all_scales
from pytrace.analysis.checks.residuals import Residuals
from pytrace.engine.model.terms import Kind
from pytrace.formula.fields import MAX_FACTORS
from pytrace.numerics.arrays import Ints
from pytrace.numerics.geometry import place_numbers
from pytrace.record.record import Record

DOMAINS = {"spatial": "space", "temporal": "time"}


class Correlogram(NamedTuple):
    kind: str
    """Of the residuals: "richness" or "composition"."""
    level: str | None
    """The one whose units are compared. None stands for the places, or times, themselves."""
    products: Products
    likeness: Likeness


def _replicates(places: Ints, levels: dict[str, Ints]) -> Iterator[tuple[str | None, Ints]]:
    """Each sample's replicate: first its place, and then its unit in each level that joins places.

    Such a level takes up the pattern between its units, which can therefore be seen only by comparing those.
    """
    taken: list[Ints] = []
    joined = {name: linked_units(places, units) for name, units in levels.items()}
    for level, replicates in [(None, places), *joined.items()]:
        if replicates.max() + 1 >= MIN_POINTS and not any(np.array_equal(replicates, old) for old in taken):
            taken.append(replicates)
            yield level, replicates


def _candidates(residuals: Residuals, coordinates: Coordinates) -> Iterator[Correlogram]:
    points = coordinates.points[residuals.samples]
    located = np.flatnonzero(~np.isnan(points).any(axis=1))
    if len(located) < MIN_POINTS:
        return
    place_of, places = place_numbers(points[located], points[located])
    levels = {name: units[located] for name, units in level_units(residuals).items()}
    x = residuals.record.model.predictor.x[residuals.samples[located]]
    for level, replicates in _replicates(place_of, levels):
        count = replicates.max() + 1
        nested = [
            name for name, units in levels.items() if linked_units(replicates, units).max() + 1 == count
        ]
        _, one_sample = np.unique(place_of, return_index=True)
        pairs = pairs_at_all_scales(group_means(places, replicates[one_sample]))
        design = group_means(x, replicates)
        if count <= 2 * np.linalg.matrix_rank(design):
            design = design[:, :1]  # with the intercept alone, the test errs on the side of passing
        kinds = {
            "richness": residuals.richness(nested)[:, None],
            "composition": residuals.composition(nested),
        }
        for kind, values in kinds.items():
            if values.size:
                products = Products.of(group_means(values[located], replicates), pairs, design)
                yield Correlogram(kind, level, products, products.likeness())


def correlograms(residuals: Residuals, coordinates: Coordinates) -> list[Correlogram]:
    """The clearest of each kind, with Bonferroni's p-value. Empty if there are too few places or times."""
    candidates = list(_candidates(residuals, coordinates))
    clearest = []
    for kind in dict.fromkeys(found.kind for found in candidates):
        of_kind = [found for found in candidates if found.kind == kind]
        best = min(of_kind, key=lambda found: (found.likeness.p_value, -found.likeness.z))
        p_value = min(len(of_kind) * best.likeness.p_value, 1)
        clearest.append(best._replace(likeness=best.likeness._replace(p_value=p_value)))
    return clearest


def _remedy(record: Record, coordinates: Coordinates, kind: str) -> str:
    if coordinates.field is None:
        method = "" if record.call["method"] == "ep" else ", and use the default method"
        remedy = f"Add + {coordinates.term()} to the formula{method}."
        if unlocated := np.isnan(coordinates.points).any(axis=1).sum():
            columns = " or ".join(coordinates.columns)
            remedy += (
                f" First fill in or leave out the {unlocated:,} sample(s) that lack {columns}, "
                "which this check left out."
            )
        return remedy
    name = coordinates.field.name
    factors = sum(term.name == name for term in record.model.predictor.of_kind(Kind.FACTOR))
    if kind == "composition" and factors < MAX_FACTORS:
        more = min(max(2 * factors, 2), MAX_FACTORS)
        return (
            f"The {factors} factor(s) of {name} leave this pattern. Write {coordinates.term(more)} in its place, or "
            "add the covariate behind it."
        )
    return f"{name} leaves this pattern. Add the covariate behind it, or a level for samples that are close."


def correlogram_checks(residuals: Residuals) -> list[Check]:
    """Of richness and of composition, in space and in time, as far as the survey has those."""
    record = residuals.record
    all_coordinates = coordinates_of(record.design, record.covariates)
    families = [coordinates.family for coordinates in all_coordinates]
    checks = []
    for coordinates in all_coordinates:
        domain = DOMAINS[coordinates.family]
        which = f", by {coordinates.term()}" if families.count(coordinates.family) > 1 else ""
        for found in correlograms(residuals, coordinates):
            advice = (
                f"Samples that are close in {domain} are more alike in {found.kind} than the model allows, so its "
                f"intervals may be too narrow. {_remedy(record, coordinates, found.kind)}"
            )
            name = f"{found.kind} in {domain}{which}"
            checks.append(Check(name, found.likeness.correlation, found.likeness.p_value, advice))
    return checks
