"""R objects from Python, through rpy2: the extra `pytrace-jsdm[r]`."""

import os
import re
import shutil
import subprocess
from functools import cache
from typing import Any

from pytrace._bridge import outgoing
from pytrace._bridge.incoming import survey_from_r
from pytrace._bridge.serial import serialise
from pytrace.errors import InputError, without_advice
from pytrace.survey import Survey
from pytrace.survey.missing import check_missing
from pytrace.survey.r_objects import r_hmsc
from pytrace.survey.r_objects.r_values import RValue, parse
from pytrace.survey.trees.tree import Tree

__all__ = ["from_hmsc", "to_r", "to_survey"]

_MIN_R_FOR_NEWEST_RPY2 = (4, 5)
_RPY2_FOR_OLDER_R = "3.5.17"

_SERIALISE = f"""function(x) {{
    # An Hmsc model's draws can be huge, and are not needed. Nor are the environments of its formulas.
    if (inherits(x, "Hmsc")) {{
        x <- unclass(x)[intersect(names(x), c{r_hmsc.PARTS})]
        x <- lapply(x, function(part) if (is.call(part)) `attributes<-`(part, NULL) else part)
        class(x) <- "Hmsc"
    }}
    serialize(x, NULL, version = 2)
}}"""


def _r_version(program: str) -> tuple[int, int] | None:
    """The major and the minor version, if the program says them."""
    banner = subprocess.run([program, "--version"], capture_output=True, text=True, check=False)
    found = re.search(r"version (?P<major>\d+)\.(?P<minor>\d+)", banner.stdout + banner.stderr)
    if found is None:
        return None
    return int(found["major"]), int(found["minor"])


def _set_up_advice(problem: Exception) -> str:
    """Why rpy2 could not be imported, and what to install."""
    if isinstance(problem, ModuleNotFoundError) and (problem.name or "").startswith("rpy2"):
        cause = "rpy2 is not installed."
    else:
        cause = f"rpy2 did not start ({str(problem).strip()})."
    program = shutil.which("R")
    if program is None:
        return f"{cause} pytrace.r needs R on the PATH, and then: pip install rpy2"
    version = _r_version(program)
    if version is not None and version < _MIN_R_FOR_NEWEST_RPY2:
        major, minor = version
        return (
            f"{cause} R {major}.{minor} is too old for the newest rpy2. "
            f"Run: pip install rpy2=={_RPY2_FOR_OLDER_R}"
        )
    return f"{cause} Run: pip install --upgrade rpy2"


@cache
def _interface() -> Any:
    """rpy2's `robjects`. Importing it starts R, so that waits until it is needed."""
    try:
        from rpy2 import robjects
    except Exception as problem:  # a mismatched rpy2 fails in many ways
        raise ImportError(_set_up_advice(problem)) from problem
    return robjects


def _call_r(function: str, *arguments: Any) -> Any:
    """Call the R function with this source, whatever conversions the user has switched on."""
    robjects = _interface()
    with robjects.conversion.localconverter(robjects.default_converter):
        return robjects.r(function)(*arguments)


def _parsed(value: Any) -> RValue | None:
    """One of rpy2's objects as plain data."""
    if value is None:
        return None
    _interface()  # first, so that a broken rpy2 gets advice and not a bare ImportError
    from rpy2.rinterface import Sexp

    if not isinstance(value, Sexp):
        raise InputError(
            f"Expected an R object, and got a {type(value).__name__}. For Python's tables use Survey."
        )
    data = _call_r(_SERIALISE, value)
    return parse(bytes(data), "The R object")[""]  # a lone object has no name


def to_survey(
    Y: Any,
    samples: Any = None,
    taxonomy: Any = None,
    traits: Any = None,
    *,
    tree: Any = None,
    missing: str | None = None,
) -> Survey:
    """A Survey from an R matrix, data frame or sparse Matrix, or a phyloseq, SummarizedExperiment or Hmsc object.

    `tree` is ape's phylo, an R object that holds one, Newick text or a path. It replaces a tree inside `Y`.
    `missing` says what NA in `Y` means, "absent" or "unassessed", as in `Survey`.

    >>> from rpy2.robjects import r  # doctest: +SKIP
    >>> pt.r.to_survey(r("diag(3)"))  # doctest: +SKIP
    <Survey: 3 samples, 3 species, 3 presences>
    """
    counts = _parsed(Y) or RValue("NULL")
    is_text = isinstance(tree, str | os.PathLike | Tree)
    phylogeny = RValue("character", [str(tree)]) if is_text else _parsed(tree)
    check_missing(missing)
    meaning = outgoing.to_r(missing)
    return survey_from_r(
        counts, _parsed(samples), _parsed(taxonomy), _parsed(traits), tree=phylogeny, missing=meaning
    )


def from_hmsc(model: Any) -> tuple[Survey, str]:
    """The survey and the formula of an Hmsc model, fitted or not.

    The survey has the model's traits and tree, and its study design, coordinates and offset join the sample table.
    The formula has the covariates, the offset and the random levels. Advice gives the further arguments with which
    `fit` uses the traits and the tree as the model did, and names whatever has no counterpart.

    >>> survey, formula = pt.r.from_hmsc(r["readRDS"]("model.rds"))  # doctest: +SKIP
    """
    parsed = _parsed(model)
    if parsed is None or not parsed.inherits("Hmsc") or parsed.part("Y") is None:
        raise InputError("Expected an Hmsc model.")
    survey = survey_from_r(parsed)
    with without_advice():  # which the survey has given
        return survey, r_hmsc.translate(parsed).formula


def to_r(result: Any) -> Any:
    """A Fit, or any result of one, as the R object that the R package would have made.

    >>> r["saveRDS"](pt.r.to_r(fit), "fit.rds")  # doctest: +SKIP
    """
    data = serialise(outgoing.to_r(result))
    raw_vector = _interface().vectors.ByteVector.from_memoryview(memoryview(data))
    return _call_r("unserialize", raw_vector)
