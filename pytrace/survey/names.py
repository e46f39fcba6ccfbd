"""What the headers and ids of a table say about it."""

import re
from collections.abc import Sequence

SAMPLE = (
    *("eventid", "sample", "sampleid", "samplename", "samples", "samplecode", "sampleno"),
    *("plot", "plotid", "releve", "quadrat", "site", "siteid", "station"),
)
SPECIES = (
    *("otu", "otuid", "asv", "asvid", "zotu", "zotuid", "feature", "featureid", "speciesid"),
    *("scientificname", "species", "speciesname", "speciescode", "taxon", "taxa", "taxonname", "taxonid"),
)
COUNT = (
    *("count", "counts", "reads", "readcount", "nreads", "abundance", "individualcount", "organismquantity"),
    *("presence", "present", "occurrence", "detected", "cover", "individuals", "value", "freq", "n"),
)
TOTALS = {"total", "totals", "sum", "grandtotal", "totalreads", "totalcount", "rowsum", "colsum", "richness"}
RANKS = ("domain", "kingdom", "phylum", "class", "order", "family", "genus", "species")
LINEAGE = ("taxonomy", "consensuslineage", "lineage", "taxon", "classification")

_SPECIES_ID = re.compile(
    r"(z?otu|asv|esv|sv|denovo|sp|species|taxon|cluster|seq)[-_. ]?\d+|[0-9a-f]{32,64}|[acgtn]{40,}|bold:\w+",
    re.IGNORECASE,
)
_BINOMIAL = re.compile(r"[A-Z][a-z]{2,}[ _][a-z]{4,}")


def key(header: str) -> str:
    """A header without its case, spaces and punctuation.

    >>> key("#OTU ID")
    'otuid'
    """
    return re.sub(r"[\W_]", "", header).casefold()


def find(header: Sequence[str], names: Sequence[str]) -> int | None:
    """The position of the earliest of `names` that the header has."""
    keys = [key(cell) for cell in header]
    return next((keys.index(name) for name in names if name in keys), None)


def look_like_species(ids: Sequence[str]) -> bool:
    some = ids[:: max(1, len(ids) // 200)]
    return 2 * sum(bool(_SPECIES_ID.fullmatch(id_) or _BINOMIAL.fullmatch(id_)) for id_ in some) > len(some)
