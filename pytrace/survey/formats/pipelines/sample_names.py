"""Programs put their own words around a sample's name, as in "sample:A1" and "A1.bracken_num"."""

from collections.abc import Mapping

from pytrace.survey.formats.counts import Request


def as_listed(request: Request, *spellings: Mapping[int, str]) -> Mapping[int, str]:
    """Of several spellings of the columns' ids, the one that the sample table uses, or else the first."""
    distinct = [ids for ids in spellings if len(set(ids.values())) == len(ids) and all(ids.values())]
    return max(distinct or spellings, key=lambda ids: len(request.sample_ids.intersection(ids.values())))
