"""Surveys to try things on."""

import hashlib
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import pooch

from pytrace.errors import InputError
from pytrace.support.files import PathLike
from pytrace.survey import Survey, read_survey
from pytrace.survey.formats.r_files import r_object
from pytrace.survey.r_objects.r_tables import frame
from pytrace.survey.tables.source import Source
from pytrace.survey.taxonomy import tidy_taxonomy

__all__ = ["demo", "fungi"]

_FUNGI_SOURCE = (
    "https://raw.githubusercontent.com/federicastolf/TRACE/c824994d636a667a660a3363af090ae63b345df2/data"
)
_FUNGI_FILES = {
    "fungi_binary.Rdata": "9c50a68eb7adad4f5b4d772b7b6e7cce1b48c02ff93d250dbcdb818e12588243",
    "X_fungi.Rdata": "82fb96c21dea458900c2185e27a3cfa9b5a26c005af74233dc12071aa148ea34",
    "tree_fungi.Rdata": "811aa5f371605826fb59b954ceb96f06605109ee1da46a80e8c586ca07014a32",
}
"""The authors' files, with the SHA-256 hash of each."""


def demo() -> Survey:
    """A simulated survey of airborne fungi at four sites over a season, with a made-up taxonomy.

    Fit it with "~ site + week".

    >>> pt.datasets.demo()
    <Survey: 132 samples, 894 species, 8,187 presences>
    """
    package = Path(str(resources.files("pytrace")))
    folder = package / "_demo"
    if not folder.is_dir():  # a wheel carries a copy; a checkout has the original
        folder = package.parent / "data" / "demo"
    return read_survey(folder / "occurrences.csv", folder / "samples.csv", folder / "taxonomy.csv")


def _local_file(name: str, folder: str) -> Path:
    file = Path(folder).expanduser() / name
    if not file.is_file():
        raise InputError(f"{file} does not exist. The folder must hold {', '.join(_FUNGI_FILES)}.")
    if hashlib.sha256(file.read_bytes()).hexdigest() != _FUNGI_FILES[name]:
        raise InputError(f"{file} is not the authors' file: its SHA-256 hash differs.")
    return file


def _downloaded_file(name: str, mirror: str, cache: PathLike | None) -> Path:
    folder = pooch.os_cache("pytrace") / "fungi" if cache is None else Path(cache).expanduser()
    address = f"{mirror.rstrip('/')}/{name}"
    try:
        return Path(pooch.retrieve(address, f"sha256:{_FUNGI_FILES[name]}", fname=name, path=folder))
    except ValueError:  # how pooch reports a wrong hash
        raise InputError(
            f"{address} is not the authors' file: its SHA-256 hash differs. It was not kept."
        ) from None
    except OSError as problem:
        raise InputError(
            f"Cannot download {address} into {folder}: {problem}. Without a connection, put "
            f"{', '.join(_FUNGI_FILES)} in a folder and pass it as `source`."
        ) from None


def _fungi_table(name: str, source: str, cache: PathLike | None) -> pd.DataFrame:
    if source.startswith(("http://", "https://")):
        file = _downloaded_file(name, source, cache)
    else:
        file = _local_file(name, source)
    content = r_object(Source.of(file))
    return frame(content, str(file))


def _fungi_samples(design: pd.DataFrame) -> pd.DataFrame:
    """The covariates behind the authors' design matrix, in which Site2 is the reference level."""
    indicators = {"Site1": "site_id1", "Site3": "site_id3", "Site4": "site_id4"}
    is_at_site = [design[column] == 1 for column in indicators.values()]
    site = np.select(is_at_site, list(indicators), default="Site2")
    week = design["week"].to_numpy(int)
    ids = [f"s{number:03}" for number in range(1, len(design) + 1)]
    return pd.DataFrame({"site": site, "week": week}, index=ids)


def _fungi_taxonomy(ranks: pd.DataFrame) -> pd.DataFrame:
    ranks = ranks.astype(object).rename(columns=str.lower)
    ranks = ranks.rename(columns={"species": "species_name"})
    return tidy_taxonomy(ranks)


def fungi(source: PathLike | None = None, *, cache: PathLike | None = None) -> Survey:
    """The paper's survey of airborne fungi in Finland: 134 samples and 1,021 species.

    Collected by Abrego et al. (2018, Molecular Ecology Resources 18: 511-524), and prepared by Stolf and
    Dunson. Their three files are downloaded once, and checked against known hashes.

    Args:
        source: A folder that holds the three files, or the address of a mirror.
        cache: Where downloads are kept. By default, the user's cache folder.

    >>> pt.datasets.fungi()  # doctest: +SKIP
    <Survey: 134 samples, 1,021 species, 9,320 presences>
    """
    location = str(source or _FUNGI_SOURCE)
    presence = _fungi_table("fungi_binary.Rdata", location, cache)
    design = _fungi_table("X_fungi.Rdata", location, cache)
    ranks = _fungi_table("tree_fungi.Rdata", location, cache)
    return Survey(presence.to_numpy(), _fungi_samples(design), _fungi_taxonomy(ranks))
