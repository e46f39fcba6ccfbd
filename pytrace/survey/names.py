"""What the headers and ids of a table say about it.

Headers are listed as `key` spells them. Where a table has several from one list, `find` prefers the earliest.
"""

import re
from collections.abc import Callable, Sequence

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
_SURE_SPECIES_ID = re.compile(r"(z?otu|asv|esv|denovo)[-_. ]?\d+|[acgtn]{40,}|bold:\w+", re.IGNORECASE)
"""No sample is called so, whereas "SP1", "SV2" or a hash may be one."""
BINOMIAL = re.compile(r"[A-Z][a-z]{2,}[ _.][a-z]{4,}")
_LATIN_NAME = re.compile(r"[A-Z][a-z]{2,}[ _.][a-z]{2,}(a|ae|i|is|us|um|[ae]ns|es|or|ax|ex|ix)([ _.].*)?")
"""A binomial whose epithet has one of the usual endings, as "Snow_depth" has not."""
_LINEAGE = re.compile(r"([dk]|sk|D_0)__\S.*|[^;|]+([;|][^;|]*){2,}")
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


def is_lineage(id_: str) -> bool:
    return bool(_LINEAGE.fullmatch(id_))


def is_species_id(id_: str) -> bool:
    """Whether this is an OTU number, a sequence, a Latin name or a lineage."""
    return bool(_SPECIES_ID.fullmatch(id_) or _LATIN_NAME.fullmatch(id_)) or is_lineage(id_)


def _most(ids: Sequence[str], test: Callable[[str], object]) -> bool:
    examined = ids[:: max(1, len(ids) // _IDS_EXAMINED)]
    return sum(bool(test(id_)) for id_ in examined) > len(examined) / 2


def are_lineages(ids: Sequence[str]) -> bool:
    return _most(ids, is_lineage)


def look_like_species(ids: Sequence[str], *, surely: bool = False) -> bool:
    """Whether most of these ids are formed as those of species are. `surely` asks for forms that samples lack."""
    if surely:
        return _most(
            ids, lambda id_: _SURE_SPECIES_ID.fullmatch(id_) or _LATIN_NAME.fullmatch(id_) or is_lineage(id_)
        )
    return _most(ids, lambda id_: is_species_id(id_) or BINOMIAL.fullmatch(id_))
