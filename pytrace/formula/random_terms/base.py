"""What every random term provides."""

from typing import ClassVar, Protocol

import pandas as pd

from pytrace.numerics.basis import Basis


class RandomTerm(Protocol):
    family: ClassVar[str]
    """Such as "level". Its variance is `posterior["level_variance"]`, which `record/variables.py` declares."""

    @property
    def name(self) -> str:
        """Its label in results, such as "trap"."""

    @property
    def label(self) -> str:
        """As written in a formula, such as "(1 | trap)"."""

    @property
    def columns(self) -> tuple[str, ...]:
        """Those of the sample table that it uses."""

    def basis(self, fitted: pd.DataFrame, table: pd.DataFrame) -> Basis:
        """At the samples of `table`, in a fit to those of `fitted`. Opening an archive calls it again."""
