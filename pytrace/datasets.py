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
from pytrace.survey.formats.labelled import r_object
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


def demo() -> Survey:
    """A simulated survey of airborne fungi at four sites over a season, with a made-up taxonomy.

    Fit it with "~ site + week".

    >>> pt.datasets.demo()
    <Survey: 132 samples, 894 species, 8,187 presences>
    """
    folder = Path(str(resources.files("pytrace"))) / "_demo"
    if not folder.is_dir():  # a wheel carries a copy; a checkout has the original
        folder = folder.parents[1] / "data" / "demo"
    return read_survey(folder / "occurrences.csv", folder / "samples.csv", folder / "taxonomy.csv")


def _fetch(name: str, source: str, cache: PathLike | None) -> Path:
    expected = _FUNGI_FILES[name]
    if not source.startswith(("http://", "https://")):
        file = Path(source).expanduser() / name
        if not file.is_file():
            raise InputError(f"{file} does not exist. The folder must hold {', '.join(_FUNGI_FILES)}.")
        if hashlib.sha256(file.read_bytes()).hexdigest() != expected:
            raise InputError(f"{file} is not the authors' file: its SHA-256 hash differs.")
        return file
    folder = pooch.os_cache("pytrace") / "fungi" if cache is None else Path(cache).expanduser()
    address = f"{source.rstrip('/')}/{name}"
    try:
        return Path(pooch.retrieve(address, f"sha256:{expected}", fname=name, path=folder))
    except ValueError:
        raise InputError(
            f"{address} is not the authors' file: its SHA-256 hash differs. It was not kept."
        ) from None
    except OSError as problem:
        raise InputError(
            f"Cannot download {address} into {folder}: {problem}. Without a connection, put "
            f"{', '.join(_FUNGI_FILES)} in a folder and pass it as `source`."
        ) from None


def _table(file: Path) -> pd.DataFrame:
    return frame(r_object(Source.of(file)), str(file))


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
    presence, columns, ranks = (
        _table(_fetch(name, str(source or _FUNGI_SOURCE), cache)) for name in _FUNGI_FILES
    )
    sites = [f"Site{number}" for number in (1, 3, 4)]
    samples = pd.DataFrame(
        {
            "site": np.select([columns[f"site_id{site[-1]}"] == 1 for site in sites], sites, "Site2"),
            "week": columns["week"].to_numpy(int),
        },
        index=[f"s{number:03}" for number in range(1, len(columns) + 1)],
    )
    taxonomy = ranks.astype(object).rename(columns=str.lower).rename(columns={"species": "species_name"})
    return Survey(presence.to_numpy(), samples, tidy_taxonomy(taxonomy))
