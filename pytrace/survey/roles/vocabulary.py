"""Names that stand over annotations, spelt as `names.key` spells them.

No list can be complete, so a name is one piece of evidence among others.
"""

import re
from typing import Literal

from pytrace.survey import names

Members = Literal["samples", "species"]


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_DESIGN = _words(
    "block replicate treatment transect route region locality location subplot trap observer effort duration "
    "point stand volume batch run librarysize readdepth"
)
_PLACE = _words(
    "latitude longitude lat lon long easting northing utmx utmy xcoord ycoord elevation elev altitude depth slope "
    "aspect inclination exposition distance area"
)
TIME = _words("year month week day date time season doy julianday hour hours minutes visit")
_ENVIRONMENT = _words(
    "habitat temperature temp ph salinity moisture humidity precipitation rainfall conductivity oxygen turbidity "
    "alkalinity nitrogen nitrate phosphorus phosphate carbon chlorophyll canopy cover height litter age weight "
    "diameter grazing intensity manure"
)
_ASSIGNMENT = _words(
    "identity pident percid pctid percentidentity similarity psim confidence bootstrap probability evalue bitscore "
    "score coverage qcov qcovs mismatch mismatches gapopen gaps taxid taxonid taxonomyid ncbitaxid accession"
)
_SEQUENCE = _words(
    "sequence seq length len seqlen qlen representativesequence gc gccontent chimera quality size seqrank"
)
_TRAIT = _words("ellenberg landolt indicator layer stratum height mass bodymass bodysize sla")
_SUMMARY = _words(
    "count counts abundance reads nreads frequency freq constancy prevalence occupancy spread nsamples"
)
_ANY_TABLE = _words("notes note comment comments remarks description definition")

MEASUREMENTS = _PLACE | _ENVIRONMENT
"""Covariates that do not serve as ids, even where no value repeats."""

ANNOTATIONS: dict[Members, frozenset[str]] = {
    "species": _DESIGN | MEASUREMENTS | TIME | _ANY_TABLE | {"reads", "nreads", *names.SAMPLE, *names.TOTALS},
    "samples": _ASSIGNMENT | _SEQUENCE | _TRAIT | _SUMMARY | _ANY_TABLE | {*names.TAXONOMY, *names.TOTALS},
}
"""By what the members are: no species is called "pH", and no sample "pident"."""

_HINTS = ANNOTATIONS["species"] | ANNOTATIONS["samples"] | _words("x y id no nr number rep mean max min")
# A short word may be half of a species' code, as "lat" is in "Lat_pra", or "temp" in "Rana temp".
_TELLING_PARTS = frozenset(word for word in _HINTS if len(word) > 4 and word not in names.TAXONOMY) | {
    "ph",
    "date",
}
_PART = re.compile(r"pH|[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_GROUND = _words("soil ground bare rock rocks stones sand wood water leaves layer age wind noise")
"""These tell of a covariate only among scientific names, as a common name may have them: "Wood pigeon"."""

_ODD_MEMBERS: dict[Members, re.Pattern[str]] = {
    "samples": re.compile(
        r"blank|control|inocul|pooled|reference|standard|ctrl|mock|zymo|pcr|(?<![a-z])(neg|pos|ntc|nc|pc|h2o|water)(?![a-z])|negative|positive",
        re.IGNORECASE,
    ),
    "species": re.compile(
        r"unknown|unassigned|unident|unclass|indet|morpho|(?<![a-z])(others?|spp?|cf|aff|agg|juv)(?![a-z])",
        re.IGNORECASE,
    ),
}


def hints_at_annotation(name: str) -> bool:
    """Whether the name, or a word in it, is one that annotations of either side have.

    >>> hints_at_annotation("Soil_moisture"), hints_at_annotation("Salix x rubens")
    (True, False)
    """
    if names.key(name) in _HINTS or "%" in name:
        return True
    return any(part.casefold() in _TELLING_PARTS for part in _PART.findall(name))


def describes_ground(name: str) -> bool:
    return any(part.casefold() in _GROUND for part in _PART.findall(name))


def is_odd_member(name: str, members: Members) -> bool:
    """Whether this is how a control is named among samples, or an unidentified taxon among species."""
    return bool(_ODD_MEMBERS[members].search(name))
