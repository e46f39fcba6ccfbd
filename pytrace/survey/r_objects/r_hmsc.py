"""An Hmsc model in this package's terms: its tables, the fit that comes nearest, and what has no counterpart."""

import re
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pytrace.errors import InputError, advise, listing
from pytrace.survey.labels import index_of, is_unlabelled
from pytrace.survey.r_objects import r_formulas
from pytrace.survey.r_objects.r_formulas import quoted
from pytrace.survey.r_objects.r_frames import frame, is_table
from pytrace.survey.r_objects.r_values import RValue

PARTS = ("Y", "XData", "XFormula", "X", "XSelect", "XRRRData", "XRRR", "ncRRR", "Loff", "distr", "studyDesign",
         "ranLevels", "ranLevelsUsed", "TrData", "TrFormula", "Tr", "phyloTree", "C")  # fmt: skip
"""All that is read of a model."""

_PROBIT = 2
"""In the first column of `distr`. Normal is 1, and Poisson 3."""
_DEFAULT_FACTORS = 2
"""The least number of factors that Hmsc gives a level by default."""
_MIN_PLACES = 4
"""What spatial() and temporal() need."""
_MAX_FURTHER_UNITS = 150
"""Each unit of a level other than the largest takes one of a species' 200 coefficients, and covariates need some."""
_NO_INTERCEPT = re.compile(r"^-1 \+ |^0 \+ | - 1$| \+ 0$")
_VARIABLE = re.compile(r"`[^`]+`|(?!\d)[\w.]++(?!\s*\()")
"""A name that is not a function's."""


@dataclass(frozen=True)
class Choices:
    """What a call in R says of the fit that it asks for."""

    formula: str
    has_formula: bool
    """False if `formula` is only the default."""
    has_traits: bool = False
    has_phylogeny: bool = False
    has_factors: bool = False
    """Each is true if the user gave the argument, even to turn that part off."""


def _is_covered(term: str, formula: str) -> bool:
    """Whether the formula uses the term's columns, in whatever way."""
    columns = _VARIABLE.findall(term.replace(", lonlat = TRUE", ""))
    used = {name.strip("`") for name in _VARIABLE.findall(formula)}
    return all(name.strip("`") in used for name in columns)


@dataclass
class Translation:
    samples: pd.DataFrame | None = None
    traits: pd.DataFrame | None = None
    covariates: str | None = None
    """The right side of XFormula."""
    terms: list[str] = field(default_factory=list)
    """What stands for the offset and the random levels."""
    trait_formula: str | None = None
    phylogeny: bool = False
    factors: int = 0
    left_out: list[str] = field(default_factory=list)

    @property
    def formula(self) -> str:
        covariates = [] if self.covariates in (None, "1") else [str(self.covariates)]
        return "~" + (" + ".join([*covariates, *self.terms]) or "1")

    def add_column(self, name: str, column: Any) -> str:
        """Gives its name, which is another if the sample table has a different column of this one."""
        added = pd.Series(column).reset_index(drop=True)
        table = pd.DataFrame(index=added.index) if self.samples is None else self.samples
        if len(added) != len(table):
            raise InputError(f"In the Hmsc model, {name!r} has {len(added):,} rows and not {len(table):,}.")
        while name in table.columns:
            if index_of(table[name], "").equals(index_of(added, "")):
                return name
            name += "_hmsc"
        self.samples = pd.concat([table, added.rename(name)], axis=1)
        return name

    def _options(self) -> dict[str, tuple[str, str]]:
        """The further arguments of the nearest fit, in Python and in R, by the part that they stand for."""
        options = {}
        if self.trait_formula is not None:
            text = repr(self.trait_formula)
            options["TrFormula"] = (f"trait_formula={text}", f"TrFormula = {text}")
        if self.phylogeny and self.covariates not in (None, "1"):
            options["phyloTree"] = ("phylogeny=True", "phylogeny = TRUE")
        if self.factors:
            options["latent factors"] = (f"factors={self.factors}", f"factors = {self.factors}")
        return options

    def _unused(self, choices: Choices) -> list[str]:
        """A formula of the user's own takes the place of XFormula, but of nothing else."""
        parts = []
        if not choices.has_formula and self.covariates not in (None, "1"):
            parts.append(f"covariates ({self.covariates})")
        parts += [f"term {term}" for term in self.terms if not _is_covered(term, choices.formula)]
        is_chosen = {
            "TrFormula": choices.has_traits,
            "phyloTree": choices.has_phylogeny,
            "latent factors": choices.has_factors,
        }
        return parts + [part for part in self._options() if not is_chosen[part]]

    def advise(self, choices: Choices | None = None) -> None:
        """A survey holds only data, so the user must give the rest to the fit."""
        options = self._options().values()
        in_python = ", ".join([repr(self.formula), *(python for python, _ in options)])
        in_r = ", ".join([repr(self.formula), *(r for _, r in options)])
        if choices is None and (options or self.terms):
            advise(
                "A fit uses an Hmsc model's formulas, offset, random levels and phylogeny only if it is given "
                f"them. The nearest to this model is pt.fit(survey, {in_python}), or in R trace_fit(model, {in_r})."
            )
        if choices is not None and (unused := self._unused(choices)):
            advise(
                f"This fit of {choices.formula} does not take over the Hmsc model's {', '.join(unused)}. "
                f"The nearest to the model is trace_fit(model, {in_r})."
            )
        if self.left_out:
            advise(f"These parts of the Hmsc model are not carried over: {'; '.join(self.left_out)}.")


def _table(value: RValue, name: str) -> pd.DataFrame:
    table = frame(value, name).reset_index(drop=True).rename(columns=str)
    if table.columns.has_duplicates:
        raise InputError(f"In the Hmsc model, {name} has two columns of the same name.")
    return table


def _shared_table(value: RValue, name: str) -> tuple[pd.DataFrame, list[str]]:
    """Covariates may be a list with a table for each species. Gives the columns that all share, and the others."""
    if is_table(value) or value.kind != "list" or not value.data:
        return _table(value, name), []
    first, *others = (_table(entry, name) for entry in value.data)
    differing = [
        column
        for column in first.columns
        if not all(column in other.columns and first[column].equals(other[column]) for other in others)
    ]
    return first.drop(columns=differing), differing


def _design(model: RValue, prefix: str, found: Translation) -> tuple[pd.DataFrame | None, str | None]:
    """The table and the formula's right side, of the covariates ("X") or of the traits ("Tr")."""
    data = model.part(f"{prefix}Data")
    given = data or model.part(prefix)
    if given is None:
        return None, None
    table, differing = _shared_table(given, prefix if data is None else f"{prefix}Data")
    formula = model.part(f"{prefix}Formula")
    if data is None:  # the model was given a design matrix, and a fit adds its own intercept
        table = table.loc[:, ~table.isin([1]).all()]
        table = table.rename(columns=lambda name: f"{prefix}{int(name) + 1}" if name.isdecimal() else name)
        text = r_formulas.sum_of(list(table.columns))
    elif formula is None:
        text = None
    else:
        text, variables = r_formulas.right_side(formula, [*table.columns, *differing])
        differing = [name for name in differing if name in variables]
        if differing:
            text = r_formulas.sum_of([name for name in table.columns if name in variables])
        if _NO_INTERCEPT.search(text):
            text = _NO_INTERCEPT.sub("", text)
            found.left_out.append(f"{prefix}Formula's lack of an intercept, since a fit always has one")
    if differing:
        found.left_out.append(
            f"{listing(differing)} in {prefix}, which differ among species, and so the formula only adds up the others"
        )
    return (None if table.columns.empty else table), text


def _is_probit(model: RValue) -> bool:
    distr = model.part("distr")
    if distr is not None and distr.kind == "character":
        return set(distr.data) == {"probit"}
    if distr is None or not is_table(distr):
        return True
    return bool(frame(distr, "distr").iloc[:, :1].isin([_PROBIT]).all(axis=None))


def _add_offset(model: RValue, found: Translation) -> None:
    given = model.part("Loff")
    if given is None:
        return
    offsets = frame(given, "Loff")
    if offsets.empty or (offsets.nunique(axis=1, dropna=False) > 1).any():
        found.left_out.append("the offset Loff, which differs among species")
        return
    name = quoted(found.add_column("Loff", offsets.iloc[:, 0]))
    if _is_probit(model):
        found.terms.append(f"offset({name})")
    else:
        found.left_out.append(f"the offset, which is not on the probit scale (add {name} as a covariate)")


def _coordinates(level: RValue, units: "pd.Series[Any]") -> pd.DataFrame | None:
    """A row for each sample. Hmsc finds a unit's place by the row names of sData."""
    places = level.part("s")
    if places is not None and places.kind == "S4":  # sp's points
        places = places.part("coords")
    if places is None or not is_table(places):
        return None
    table = frame(places, "sData")
    ids = index_of(range(1, len(table) + 1) if is_unlabelled(table.index) else table.index, "")
    wanted = index_of(units, "")
    if ids.has_duplicates or not wanted.isin(ids).all():
        return None
    if is_unlabelled(table.columns):
        table = table.rename(columns=lambda number: f"{units.name}_{number + 1}")
    return table.iloc[ids.get_indexer(wanted)]


def _is_in_degrees(level: RValue) -> bool:
    system = (level.part("s") or RValue("NULL")).part("proj4string")
    return system is not None and "longlat" in str(system.texts("projargs"))


def _add_field(level: RValue, units: "pd.Series[Any]", found: Translation) -> bool:
    """Whether a spatial level became a term. One coordinate is taken for time, and a formula has one of each."""
    places = _coordinates(level, units)
    if places is None or not 1 <= places.shape[1] <= 3 or len(places.drop_duplicates()) < _MIN_PLACES:
        return False
    functions = ("temporal", "spatial") if places.shape[1] == 1 else ("spatial",)
    free = [name for name in functions if not any(term.startswith(name) for term in found.terms)]
    if not free:
        return False
    arguments = [quoted(found.add_column(str(name), column)) for name, column in places.items()]
    if _is_in_degrees(level):
        arguments.append("lonlat = TRUE")
    found.terms.append(f"{free[0]}({', '.join(arguments)})")
    return True


def _used_levels(model: RValue) -> list[tuple[str, RValue]]:
    levels = (model.part("ranLevels") or RValue("NULL")).items()
    used = model.part("ranLevelsUsed")
    if used is None or used.kind != "character":
        return levels
    return [(name, level) for name, level in levels if name in used.data]


def _add_levels(model: RValue, design: pd.DataFrame, found: Translation) -> None:
    plain = []
    for name, level in _used_levels(model):
        if name not in design.columns:
            found.left_out.append(f"the random level {name!r}, which studyDesign lacks")
            continue
        units = design[name]
        if (level.numbers("xDim") > 0).any() or level.part("x") is not None:
            found.left_out.append(f"the way in which the random level {name!r} depends on covariates")
        is_field = _add_field(level, units, found)
        if not is_field and (level.part("s") or level.part("distMat")):
            found.left_out.append(f"the distances among the units of the random level {name!r}")
        if not units.is_unique:  # repeated visits to a place need a level beside its field
            plain.append(units)
        elif not is_field:  # in Hmsc this level is there for the species' associations
            found.factors = _DEFAULT_FACTORS
    n_further_units = 0
    for rank, units in enumerate(sorted(plain, key=lambda units: -units.nunique())):
        cost = units.nunique() if rank else 0
        if n_further_units + cost > _MAX_FURTHER_UNITS:
            found.left_out.append(
                f"the random level {units.name!r}, since only one level may have so many units"
            )
            continue
        n_further_units += cost
        found.terms.append(f"(1 | {quoted(found.add_column(str(units.name), units))})")


def _without_counterpart(model: RValue) -> list[str]:
    parts = []
    if not _is_probit(model):
        parts.append("distr other than probit, so that any value above zero is a presence")
    if model.part("XRRRData") or model.part("XRRR") or (model.numbers("ncRRR") > 0).any():
        parts.append("the reduced-rank covariates XRRR")
    if model.part("XSelect") is not None:
        parts.append("the variable selection XSelect, so that every covariate stays in")
    return parts


def translate(model: RValue) -> Translation:
    found = Translation(phylogeny=model.part("phyloTree") is not None)
    found.samples, found.covariates = _design(model, "X", found)
    found.traits, traits = _design(model, "Tr", found)
    if traits not in (None, "1"):
        found.trait_formula = f"~{traits}"
    study_design = model.part("studyDesign")
    design = pd.DataFrame() if study_design is None else _table(study_design, "studyDesign")
    for name, units in design.items():
        if found.samples is None or name not in found.samples.columns:
            found.add_column(str(name), units)
    _add_offset(model, found)
    _add_levels(model, design, found)
    found.left_out += _without_counterpart(model)
    return found
