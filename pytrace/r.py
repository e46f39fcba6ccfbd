"""R objects from Python, through rpy2: the extra `pytrace-jsdm[r]`."""

import re
import shutil
import subprocess
from functools import cache
from typing import Any

from pytrace._bridge import outgoing
from pytrace._bridge.incoming import survey_from_r
from pytrace._bridge.serial import serialise
from pytrace.errors import InputError, advise
from pytrace.survey import Survey
from pytrace.survey.r_objects.r_values import RValue, parse

__all__ = ["from_hmsc", "to_r", "to_survey"]


def _set_up_advice(problem: Exception) -> str:
    if isinstance(problem, ModuleNotFoundError) and (problem.name or "").startswith("rpy2"):
        cause = "rpy2 is not installed."
    else:
        cause = f"rpy2 did not start ({str(problem).strip()})."
    if (program := shutil.which("R")) is None:
        return f"{cause} pytrace.r needs R on the PATH, and then: pip install rpy2"
    banner = subprocess.run([program, "--version"], capture_output=True, text=True, check=False)
    found = re.search(r"version (\d+)\.(\d+)", banner.stdout + banner.stderr)
    if found and (int(found[1]), int(found[2])) < (4, 5):
        return (
            f"{cause} R {found[1]}.{found[2]} is too old for the newest rpy2. Run: pip install rpy2==3.5.17"
        )
    return f"{cause} Run: pip install --upgrade rpy2"


@cache
def _interface() -> Any:
    try:
        from rpy2 import robjects
    except Exception as problem:  # a mismatched rpy2 fails in many ways
        raise ImportError(_set_up_advice(problem)) from problem
    return robjects


def _evaluate(function: str, *arguments: Any) -> Any:
    """Call one of the fixed functions below, whatever conversions the user has switched on."""
    robjects = _interface()
    with robjects.conversion.localconverter(robjects.default_converter):
        return robjects.r(function)(*arguments)


def _parsed(value: Any) -> RValue | None:
    if value is None:
        return None
    _interface()
    from rpy2.rinterface import Sexp

    if not isinstance(value, Sexp):
        raise InputError(
            f"Expected an R object, and got a {type(value).__name__}. For Python's tables use Survey."
        )
    # An Hmsc model's draws and environments can be huge, and are not needed.
    data = _evaluate(
        """function(x) {
            parts <- c("Y", "XData", "studyDesign", "TrData")
            if (inherits(x, "Hmsc")) x <- structure(unclass(x)[parts], class = "Hmsc")
            if (inherits(x, "sparseMatrix")) x <- methods::as(methods::as(x, "generalMatrix"), "CsparseMatrix")
            serialize(x, NULL, version = 2)
        }""",
        value,
    )
    return parse(bytes(data), "The R object")[""]


def to_survey(Y: Any, samples: Any = None, taxonomy: Any = None, traits: Any = None) -> Survey:
    """A Survey from an R matrix, data frame or sparse Matrix, or from a phyloseq or Hmsc object.

    >>> from rpy2.robjects import r  # doctest: +SKIP
    >>> pt.r.to_survey(r("diag(3)"))  # doctest: +SKIP
    <Survey: 3 samples, 3 species, 3 presences>
    """
    return survey_from_r(_parsed(Y) or RValue("NULL"), _parsed(samples), _parsed(taxonomy), _parsed(traits))


def from_hmsc(model: Any) -> tuple[Survey, str]:
    """The data and the formula of an Hmsc model, fitted or not. Its study design joins the sample table.

    >>> survey, formula = pt.r.from_hmsc(r["readRDS"]("model.rds"))  # doctest: +SKIP
    """
    if not _evaluate('function(x) inherits(x, "Hmsc") && is.data.frame(x[["XData"]])', model)[0]:
        raise InputError("Expected an Hmsc model that was made with XData and XFormula.")
    # The dot is expanded here, so that it does not take in the study design's columns.
    formula = _evaluate(
        """function(x) {
            expanded <- stats::formula(stats::terms(x[["XFormula"]], data = x[["XData"]], simplify = TRUE))
            paste(deparse(expanded, width.cutoff = 500), collapse = " ")
        }""",
        model,
    )[0]
    if _evaluate('function(x) length(x[["ranLevels"]]) > 0', model)[0]:
        advise("The Hmsc model's random levels are not in the formula. Their units are in the sample table.")
    return to_survey(model), str(formula)


def to_r(result: Any) -> Any:
    """A Fit, or any result of one, as the R object that the R package would have made.

    >>> r["saveRDS"](pt.r.to_r(fit), "fit.rds")  # doctest: +SKIP
    """
    data = serialise(outgoing.to_r(result))
    return _evaluate("unserialize", _interface().vectors.ByteVector.from_memoryview(memoryview(data)))
