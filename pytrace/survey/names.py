"""What the headers and ids of a table say about it.

Headers are listed as `key` spells them. Where a table has several from one list, `find` prefers the earliest.
"""

import re
from collections.abc import Sequence

_SAMPLE_ID = ("eventid", "sample", "sampleid", "samplename", "samples", "samplecode")
_PLACE = ("plot", "plotid", "releve", "quadrat", "site", "siteid", "station")
SAMPLE = (*_SAMPLE_ID, "sampleno", *_PLACE)

_FEATURE_ID = ("otu", "otuid", "asv", "asvid", "zotu", "zotuid", "feature", "featureid")
_SPECIES_NAME = ("speciesid", "scientificname", "species", "speciesname", "speciescode")
_TAXON_NAME = ("taxon", "taxa", "taxonname", "taxonid")
SPECIES = _FEATURE_ID + _SPECIES_NAME + _TAXON_NAME

ID = _SAMPLE_ID + _FEATURE_ID
"""Headers that surely stand over ids. A column named "site" or "species" may only describe the rows."""

_ABUNDANCE = ("count", "counts", "reads", "readcount", "nreads", "abundance", "individuals", "cover", "freq")
_DARWIN_CORE_ABUNDANCE = ("individualcount", "organismquantity")
_PRESENCE = ("presence", "present", "occurrence", "detected")
COUNT = {*_ABUNDANCE, *_DARWIN_CORE_ABUNDANCE, *_PRESENCE, "value", "n"}

TOTALS = {"total", "totals", "sum", "grandtotal", "totalreads", "totalcount", "rowsum", "colsum", "richness"}

RANKS = ("domain", "kingdom", "phylum", "class", "order", "family", "genus", "species")
LINEAGE = ("taxonomy", "consensuslineage", "lineage", "taxon", "classification")
TAXONOMY = RANKS + LINEAGE

_SPECIES_ID = re.compile(
    r"(z?otu|asv|esv|sv|denovo|sp|species|taxon|cluster|seq)[-_. ]?\d+"
    r"|[0-9a-f]{32,64}"  # a hash of a sequence, from MD5 to SHA-256
    r"|[acgtn]{40,}"  # the sequence itself
    r"|bold:\w+",  # a Barcode Index Number
    re.IGNORECASE,
)
_BINOMIAL = re.compile(r"[A-Z][a-z]{2,}[ _][a-z]{4,}")
_IDS_EXAMINED = 200
"""About how many ids, evenly spaced, vote on what they all are. More would cost time and seldom change the vote."""


def key(header: str) -> str:
    """A header without its case, spaces and punctuation.

    >>> key("#OTU ID")
    'otuid'
    """
    return re.sub(r"[\W_]", "", header).casefold()


def find(header: Sequence[str], names: Sequence[str]) -> int | None:
    """The position of the earliest of `names` that the header has."""
    keys = [key(cell) for cell in header]
    for name in names:
        if name in keys:
            return keys.index(name)
    return None


def look_like_species(ids: Sequence[str]) -> bool:
    """Whether most of these ids are OTU numbers, sequences or Latin names."""
    step = max(1, len(ids) // _IDS_EXAMINED)
    examined = ids[::step]
    matching = [id_ for id_ in examined if _SPECIES_ID.fullmatch(id_) or _BINOMIAL.fullmatch(id_)]
    return len(matching) > len(examined) / 2
