"""Tables made from `Fit.associations`."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pytrace.errors import InputError
from pytrace.numerics.arrays import Flags
from pytrace.survey.labels import aligned


def checked_associations(associations: xr.Dataset) -> xr.Dataset:
    if (
        not isinstance(associations, xr.Dataset)
        or "lower" not in associations
        or associations["lower"].dims != ("species", "partner")
    ):
        raise InputError("Expected the result of fit.associations().")
    if not associations.indexes["species"].equals(associations.indexes["partner"]):
        raise InputError("The species and their partners must be the same, in the same order.")
    return associations


def _flagged(associations: xr.Dataset) -> tuple[Flags, Flags]:
    """Above the diagonal: the pairs that are clearly positive, and clearly negative."""
    if checked_associations(associations).attrs.get("prior") == "common":
        raise InputError("With prior='common' all pairs share one correlation, so no pair stands out.")
    return np.triu(associations["lower"].values > 0, 1), np.triu(associations["upper"].values < 0, 1)


def associated_pairs(associations: xr.Dataset) -> pd.DataFrame:
    """The pairs whose interval excludes zero, each once, from the strongest to the weakest.

    >>> list(pt.associated_pairs(fit.associations(species=["sp1", "sp2"])).columns[:3])
    ['species', 'partner', 'estimate']
    """
    rows, columns = np.nonzero(np.logical_or(*_flagged(associations)))
    ids = associations["species"].values
    table = pd.DataFrame({"species": ids[rows], "partner": ids[columns]})
    table = table.assign(**{str(name): values.values[rows, columns] for name, values in associations.items()})
    return table.sort_values("estimate", key=np.abs, ascending=False, kind="stable", ignore_index=True)


def association_shares(associations: xr.Dataset, groups: "pd.Series[Any]") -> pd.DataFrame:
    """For each two groups, the share of their pairs of species that are clearly positive or clearly negative.

    `groups` gives each species' group, such as `survey.taxonomy["order"]`. Species with none are left out.

    >>> list(pt.association_shares(fit.associations(species=["sp1", "sp2"]), survey.taxonomy["kingdom"])["pairs"])
    [1]
    """
    flagged = _flagged(associations)
    if not isinstance(groups, pd.Series):
        raise InputError("groups must be a Series indexed by species, such as survey.taxonomy['order'].")
    known = aligned(groups.to_frame(), associations.indexes["species"], "groups", gaps_allowed=True).iloc[
        :, 0
    ]
    codes, names = pd.factorize(known, sort=True)
    cells = (codes[codes >= 0], np.flatnonzero(codes >= 0))
    member = sparse.csr_array((np.ones(len(cells[0])), cells), shape=(len(names), len(codes)))
    sizes, (first, second) = np.bincount(cells[0], minlength=len(names)), np.triu_indices(len(names))
    totals = np.where(first == second, sizes[first] * (sizes[first] - 1) // 2, sizes[first] * sizes[second])
    table = pd.DataFrame({"group": names[first], "partner_group": names[second], "pairs": totals})
    for name, flags in zip(("positive", "negative"), flagged, strict=True):
        counts = (member @ sparse.csr_array(flags) @ member.T).toarray()
        table[name] = (counts + np.tril(counts, -1).T)[first, second] / np.maximum(totals, 1)
    return table[totals > 0].sort_values(
        ["positive", "pairs"], ascending=False, kind="stable", ignore_index=True
    )
