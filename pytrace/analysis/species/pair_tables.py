"""Tables made from `Fit.associations`."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pytrace.errors import InputError
from pytrace.numerics.arrays import Flags, Floats
from pytrace.survey.labels import aligned


class _ClearPairs(NamedTuple):
    """(species, partner): whose interval excludes zero. Each pair counts once, above the diagonal."""

    positive: Flags
    negative: Flags


def checked_associations(associations: xr.Dataset) -> xr.Dataset:
    has_intervals = isinstance(associations, xr.Dataset) and "lower" in associations
    if not has_intervals or associations["lower"].dims != ("species", "partner"):
        raise InputError("Expected the result of fit.associations().")
    if not associations.indexes["species"].equals(associations.indexes["partner"]):
        raise InputError("The species and their partners must be the same, in the same order.")
    return associations


def _clear_pairs(associations: xr.Dataset) -> _ClearPairs:
    if checked_associations(associations).attrs.get("prior") == "common":
        raise InputError("With prior='common' all pairs share one correlation, so no pair stands out.")
    return _ClearPairs(
        positive=np.triu(associations["lower"].values > 0, 1),
        negative=np.triu(associations["upper"].values < 0, 1),
    )


def associated_pairs(associations: xr.Dataset) -> pd.DataFrame:
    """The pairs whose interval excludes zero, each once, from the strongest to the weakest.

    >>> list(pt.associated_pairs(fit.associations(species=["sp1", "sp2"])).columns[:3])
    ['species', 'partner', 'estimate']
    """
    clear = _clear_pairs(associations)
    rows, columns = np.nonzero(clear.positive | clear.negative)
    ids = associations["species"].values
    table = pd.DataFrame({"species": ids[rows], "partner": ids[columns]})
    for name, matrix in associations.items():
        table[str(name)] = matrix.values[rows, columns]
    return table.sort_values("estimate", key=np.abs, ascending=False, kind="stable", ignore_index=True)


def association_shares(associations: xr.Dataset, groups: "pd.Series[Any]") -> pd.DataFrame:
    """For each two groups, the share of their pairs of species that are clearly positive or clearly negative.

    `groups` gives each species' group, such as `survey.taxonomy["order"]`. Species with none are left out.

    >>> list(pt.association_shares(fit.associations(species=["sp1", "sp2"]), survey.taxonomy["kingdom"])["pairs"])
    [1]
    """
    clear = _clear_pairs(associations)
    if not isinstance(groups, pd.Series):
        raise InputError("groups must be a Series indexed by species, such as survey.taxonomy['order'].")
    in_order = aligned(groups.to_frame(), associations.indexes["species"], "groups", gaps_allowed=True)
    group_of, names = pd.factorize(in_order.iloc[:, 0], sort=True)
    grouped_species = np.flatnonzero(group_of >= 0)  # pandas gives -1 for a missing group
    membership = sparse.csr_array(
        (np.ones(len(grouped_species)), (group_of[grouped_species], grouped_species)),
        shape=(len(names), len(group_of)),
    )
    sizes = np.bincount(group_of[grouped_species], minlength=len(names))

    group, partner = np.triu_indices(len(names))
    pairs_within = sizes[group] * (sizes[group] - 1) // 2
    pairs_between = sizes[group] * sizes[partner]
    n_pairs = np.where(group == partner, pairs_within, pairs_between)
    n_positive = _count_by_groups(clear.positive, membership)[group, partner]
    n_negative = _count_by_groups(clear.negative, membership)[group, partner]

    table = pd.DataFrame({"group": names[group], "partner_group": names[partner], "pairs": n_pairs})
    table["positive"] = n_positive / np.maximum(n_pairs, 1)
    table["negative"] = n_negative / np.maximum(n_pairs, 1)
    table = table[n_pairs > 0]
    return table.sort_values(["positive", "pairs"], ascending=False, kind="stable", ignore_index=True)


def _count_by_groups(pairs: Flags, membership: sparse.csr_array) -> Floats:
    """(group, group): on and above the diagonal, how many of these pairs join the two.

    `membership` is (group, species), with 1 where the species is in the group.
    """
    counts = (membership @ sparse.csr_array(pairs) @ membership.T).toarray()
    # A pair lands below the diagonal if its first species is in the later group.
    return np.asarray(counts + np.tril(counts, -1).T)
