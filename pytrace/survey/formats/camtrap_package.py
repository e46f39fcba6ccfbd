"""A zipped Camera Trap Data Package: the observations are a long table, and the deployments its samples."""

from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.joins import add_events, with_named_columns
from pytrace.survey.formats.long import camtrap, read_long
from pytrace.survey.formats.zipped import find_member
from pytrace.survey.tables.delimited import read_delimited
from pytrace.survey.tables.source import Source

_KEYS = ("deploymentid",)


def _member(members: list[str], table: str) -> str | None:
    return find_member(members, f"{table}.csv") or find_member(members, f"{table}.csv.gz")


def read_camtrap_package(source: Source, members: list[str], request: Request) -> Counts | None:
    """None if the archive is something else, or if one of its files was chosen."""
    observations_file = _member(members, "observations")
    deployments_file = _member(members, "deployments")
    if observations_file is None or deployments_file is None or source.part is not None:
        return None
    observations = read_delimited(source.inside(observations_file), request.encoding).table()
    if not camtrap.recognises(observations):
        return None
    deployments = read_delimited(source.inside(deployments_file), request.encoding).table()
    counts = read_long(with_named_columns(observations, deployments, _KEYS, request), request)
    counts.notes.insert(0, "A Camera Trap Data Package.")
    add_events(counts, deployments, _KEYS, request)
    return counts
