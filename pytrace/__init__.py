"""Joint species distribution models that keep every species and forecast new ones."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pytrace._version import __version__
from pytrace.errors import InputError, TraceWarning

if TYPE_CHECKING:
    from pytrace import baselines, datasets, plot, r, theory
    from pytrace.analysis.species.pair_tables import associated_pairs, association_shares
    from pytrace.fitting import fit
    from pytrace.priors import Priors
    from pytrace.reporting.document import report
    from pytrace.reporting.wheel import krona
    from pytrace.results.fit import Fit, open_fit
    from pytrace.simulation import simulate
    from pytrace.survey import Survey, read_survey
    from pytrace.validation.backtesting import backtest
    from pytrace.validation.comparison import compare
    from pytrace.validation.cross_validation import cross_validate
    from pytrace.validation.evaluation import evaluate
    from pytrace.validation.in_sample import anova, check_fit, residuals, variance_partition, waic

__all__ = [
    "Fit",
    "InputError",
    "Priors",
    "Survey",
    "TraceWarning",
    "__version__",
    "anova",
    "associated_pairs",
    "association_shares",
    "backtest",
    "baselines",
    "check_fit",
    "compare",
    "cross_validate",
    "datasets",
    "evaluate",
    "fit",
    "krona",
    "open_fit",
    "plot",
    "r",
    "read_survey",
    "report",
    "residuals",
    "simulate",
    "theory",
    "variance_partition",
    "waic",
]

# Names load on first use, so that `pytrace --help` does not wait for pandas, xarray and numba.
_SUBMODULES = {"baselines", "datasets", "plot", "r", "theory"}
_HOMES = {
    "Fit": "results.fit",
    "Priors": "priors",
    "Survey": "survey",
    "anova": "validation.in_sample",
    "associated_pairs": "analysis.species.pair_tables",
    "association_shares": "analysis.species.pair_tables",
    "backtest": "validation.backtesting",
    "check_fit": "validation.in_sample",
    "compare": "validation.comparison",
    "cross_validate": "validation.cross_validation",
    "evaluate": "validation.evaluation",
    "residuals": "validation.in_sample",
    "variance_partition": "validation.in_sample",
    "waic": "validation.in_sample",
    "krona": "reporting.wheel",
    "report": "reporting.document",
    "fit": "fitting",
    "open_fit": "results.fit",
    "read_survey": "survey",
    "simulate": "simulation",
}


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"pytrace.{name}")
    if name in _HOMES:
        return getattr(import_module(f"pytrace.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'pytrace' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
