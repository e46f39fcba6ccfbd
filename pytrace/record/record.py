"""All that a fit consists of, in one immutable record."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.engine.model.fitted import Model
from pytrace.engine.prediction.draws import Draws
from pytrace.formula import Design
from pytrace.formula.scaling import Scaling
from pytrace.numerics.arrays import Ints
from pytrace.priors import Priors
from pytrace.record.unassessed import predictable_covariates
from pytrace.support.arguments import seed_of
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.covariates import covariate_table
from pytrace.survey.occurrences import Occurrences

if TYPE_CHECKING:
    from pytrace.engine.relatives.fit import Relatives

Result = TypeVar("Result")


class Diagnostics(Mapping[str, Any]):
    """How the fit went. Entries can be read as attributes or by key.

    Every fit has `converged`, `iterations`, and `advice`: a list of what deserves a look, and what to do.
    """

    def __init__(self, entries: Mapping[str, Any]) -> None:
        self._entries = dict(entries)

    def __getitem__(self, name: str) -> Any:
        return self._entries[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._entries:
            raise AttributeError(name)
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        shown = {name: f"{value:.6g}" if isinstance(value, float) else value for name, value in self.items()}
        lines = [f"{name}: {value}" for name, value in shown.items() if name != "advice" and value != ""]
        return "\n".join(lines + [f"advice: {text}" for text in self["advice"]])


@dataclass(frozen=True)
class Record:
    survey: Survey
    """The samples that the model holds."""
    design: Design
    scaling: Scaling
    draws: Draws
    """With the model."""
    posterior: xr.Dataset
    """The draws that are held. Those of the species and samples are otherwise made on demand."""
    diagnostics: Diagnostics
    call: Mapping[str, Any]
    priors: Priors
    kept: Mapping[str, xr.Dataset] = field(default_factory=dict)
    """Results that came with the archive."""
    relatives: "Relatives | None" = None
    """What traits and relatives say of a further species."""
    threads: int | None = None
    """The limit that `fit` was given. It belongs to this machine, so the archive leaves it out."""
    with_unassessed: Survey | None = None
    """The whole survey, if it has samples that the model leaves out because nothing was assessed in them."""
    _memory: dict[str, Any] = field(default_factory=dict, init=False)

    def once(self, name: str, compute: Callable[[], Result]) -> Result:
        """A slow result, kept for use again."""
        if name not in self._memory:
            self._memory[name] = compute()
        return cast(Result, self._memory[name])

    def seed_or(self, seed: int | None) -> int:
        """The seed that a user gave, or else the fit's own."""
        return self.draws.seed if seed is None else seed_of(seed)

    @property
    def model(self) -> Model:
        return self.draws.model

    @cached_property
    def seen(self) -> Ints:
        """The positions in the survey of the model's species."""
        return np.flatnonzero(occurrences_of(self.survey).prevalence)

    @cached_property
    def occurrences(self) -> Occurrences:
        """Of the model's species."""
        return occurrences_of(self.survey).seen()

    @cached_property
    def covariates(self) -> pd.DataFrame:
        """The sample table, with the total counts."""
        return covariate_table(self.survey)

    @property
    def whole_survey(self) -> Survey:
        """As the user knows it. Whatever counts samples must use `survey`."""
        return self.with_unassessed or self.survey

    @cached_property
    def unassessed(self) -> pd.DataFrame:
        """The covariates of the samples that the model leaves out, if they can be predicted."""
        if self.with_unassessed is None:
            return self.covariates.iloc[:0]
        return predictable_covariates(self.with_unassessed, self.design).drop(self.samples)

    @property
    def species(self) -> "pd.Index[Any]":
        return self.occurrences.species

    @property
    def samples(self) -> "pd.Index[Any]":
        return self.survey.samples.index
