"""Whether what an archive holds is a whole fit.

Most arrays are first used long after the file was opened, some by kernels that check no index. So damage is looked
for here. Each check raises a ValueError that ends the sentence "... is a damaged or incomplete pytrace fit:".
"""

import json
import zlib
from collections.abc import Mapping
from types import NoneType
from typing import Any

import numpy as np
import xarray as xr

from pytrace.engine.model.fitted import Model
from pytrace.engine.model.terms import Kind
from pytrace.record.record import Record
from pytrace.record.variables import FIELD, MODEL, POSTERIOR

CHECKSUM = "crc32"
"""An attribute of the model's groups. NetCDF's own checksums leave out single numbers. Earlier files lack it."""

MAX_MAGNITUDE = 1e150
"""The square of a larger number nears the end of the floats. No fit comes close."""
ROUNDING = 1e-6
"""A variance that was found as a difference may be this far below zero."""

_TEXTS = ("term_name", "term_kind")
_INTEGERS = ("order", "min_prevalence")
_SINGLE_NUMBERS = {name for name, (dims, _) in {**MODEL, **FIELD}.items() if not dims}
_OF_EVERY_SPECIES_OR_SAMPLE = ("alpha", "beta", "sample_effect")

Types = Mapping[str, tuple[type, ...]]
"""Of the entries of a JSON attribute. With NoneType, an entry may be missing."""
CALL: Types = {
    "formula": (str,),
    "method": (str,),
    "tail": (str, NoneType),
    "truncation": (int, NoneType),
    "sample_effects": (bool,),
    "factors": (dict, NoneType),
    "ranks": (list, NoneType),
    "trait_formula": (str, NoneType),
}
DIAGNOSTICS: Types = {
    "converged": (bool,),
    "iterations": (int,),
    "advice": (list,),
    **dict.fromkeys(["truncation_advice", "richness_advice", "law_advice"], (str, NoneType)),
    **dict.fromkeys(["r_hat", "effective_size", "rank_shares"], (dict, NoneType)),
}
_METHODS = ("ep", "laplace", "probit")


def json_of(attributes: Mapping[str, Any], name: str) -> Any:
    try:
        return json.loads(attributes[name])
    except RecursionError:
        raise ValueError(f"its {name} is nested too deeply") from None


def entries_of(attributes: Mapping[str, Any], name: str, types: Types) -> dict[str, Any]:
    """A JSON object, whose lists hold text and whose inner objects hold numbers."""
    entries = json_of(attributes, name)
    if not isinstance(entries, dict):
        raise ValueError(f"its {name} has no named entries")
    for key, allowed in types.items():
        entry = entries.get(key)
        is_valid = isinstance(entry, allowed)
        if isinstance(entry, list):
            is_valid &= all(isinstance(item, str) for item in entry)
        if isinstance(entry, dict):
            is_valid &= all(isinstance(item, int | float) for item in entry.values())
        if not is_valid:
            raise ValueError(f"the entry {key!r} of its {name} is missing or of the wrong type")
    return entries


def checksum(group: xr.Dataset) -> str:
    """Of its numbers, as doubles, in the order of their names."""
    total = 0
    for name in sorted(set(map(str, group.data_vars)) - set(_TEXTS)):
        total = zlib.crc32(np.ascontiguousarray(group[name].values, "<f8").ravel().data, total)
    return f"{total:08x}"


def check_numbers(group: xr.Dataset, where: str) -> None:
    """Of one of the model's groups, in any format."""
    for name, variable in group.data_vars.items():
        if name in _TEXTS:
            continue
        values = variable.values
        if values.dtype.kind not in ("iu" if name in _INTEGERS else "fiu"):
            raise ValueError(f"{where}/{name} is of the wrong type")
        if name in _SINGLE_NUMBERS and values.ndim:
            raise ValueError(f"{where}/{name} is not a single number")
        is_valid = values >= 0 if name == "spare" else np.abs(values) <= MAX_MAGNITUDE
        if "variance" in str(name) and "covariance" not in str(name):
            is_valid &= values >= -ROUNDING
        if name == "basis_range":
            is_valid &= values > 0
        if not is_valid.all():
            raise ValueError(f"{where}/{name} has a value that is missing or out of range")
    if CHECKSUM in group.attrs and str(group.attrs[CHECKSUM]) != checksum(group):
        raise ValueError(f"the numbers in {where} have changed since it was saved")


def _check_sizes(group: xr.Dataset, where: str, expected: Mapping[str, int]) -> None:
    """A dimension that is missing has size 0."""
    for dim, size in expected.items():
        found = group.sizes.get(dim, 0)
        if found != size:
            raise ValueError(f"{where} has {found:,} along {dim!r}, where the rest of the fit needs {size:,}")


def _check_model(record: Record, group: xr.Dataset) -> None:
    predictor = record.model.predictor
    own_terms = predictor.of_kind(Kind.OWN)
    shared_weights = sum(term.basis.width for term in predictor.shared_terms)
    expected = {
        "sample": record.survey.n_samples,
        "species": len(record.species),
        **dict.fromkeys(["column", "column2"], len(record.design.columns)),
        **dict.fromkeys(["coefficient", "coefficient2"], predictor.size),
        "own_term": len(own_terms),
        "unit": 0 if predictor.grouped is None else own_terms[predictor.grouped].basis.width,
        "shared_term": len(predictor.shared_terms),
        "regressor": predictor.design_size + 1 + shared_weights,
        "factor": predictor.factor_count,
        "factor_weight": sum(term.basis.width for term in predictor.of_kind(Kind.FACTOR)),
    }
    _check_sizes(group, "model", expected)
    if bool(group.sizes.get("knot")) != bool(group.sizes.get("shape_draw")):
        raise ValueError("a part of its law of commonness is missing")
    if not np.array_equal(np.sort(record.model.order), np.arange(len(predictor))):
        raise ValueError("model/order does not list each sample once")
    if {term.name for term in record.design.random_terms} != {term.name for term in own_terms}:
        raise ValueError("its formula and its model do not agree")


def _check_fields(record: Record, groups: Mapping[str, xr.Dataset]) -> None:
    for term in record.design.fields:
        where = f"{term.family}_field"
        expected = {
            "axis": 3 if term.is_lonlat else len(term.variables),
            "factor": len(record.model.predictor.factors_of(term.name)),
        }
        _check_sizes(groups[where], where, expected)


def _check_relatives(model: Model, groups: Mapping[str, xr.Dataset]) -> None:
    from pytrace.engine.relatives.fit import block_spans

    if not groups["relatives"].sizes.get("score_knot"):
        raise ValueError("its group relatives is empty")
    for name, span in {"commonness": slice(0, 1), **block_spans(model)}.items():
        where = f"relatives_{name}"
        sizes = groups[where].sizes
        expected = {
            "species": len(model.species),
            "standardised": span.stop - span.start,
            "direction2": sizes.get("direction", 0),
            "entry2": sizes.get("entry", 0),
        }
        _check_sizes(groups[where], where, expected)


def _check_posterior(record: Record) -> None:
    posterior = record.posterior
    if "sample" in posterior.indexes and record.with_unassessed is not None:
        posterior = posterior.sel(sample=record.samples)  # an unassessed sample's effect may be missing
    n_covariates = len(record.design.columns) - 1
    needed = [f"{term.family}_range" for term in record.design.fields]
    if "alpha" in posterior and n_covariates:
        needed.append("beta")
    for name in [*needed, *(name for name in POSTERIOR if name in posterior)]:
        dims = ("chain", "draw", *POSTERIOR[name][0])
        if name not in posterior or posterior[name].dims != dims or posterior[name].dtype.kind not in "fiu":
            raise ValueError(f"posterior/{name} is missing, or is not numbers over {', '.join(dims)}")
        if name in _OF_EVERY_SPECIES_OR_SAMPLE and not np.isfinite(posterior[name].values).all():
            raise ValueError(f"posterior/{name} has a value that is missing or infinite")
    n_draws = posterior.sizes.get("chain", 0) * posterior.sizes.get("draw", 0)
    has_same_labels = all(
        list(posterior.indexes[dim]) == list(labels)
        for dim, labels in [("species", record.species), ("sample", record.samples)]
        if dim in posterior.indexes
    )
    sizes = {"covariate": n_covariates, "species": len(record.species), "sample": len(record.samples)}
    has_same_sizes = all(posterior.sizes.get(dim, size) == size for dim, size in sizes.items())
    if not (0 < n_draws == len(record.draws) and has_same_labels and has_same_sizes):
        raise ValueError("its posterior and its model do not agree")


def check_parts(record: Record, groups: Mapping[str, xr.Dataset]) -> None:
    """That the groups, in the current format, belong together."""
    if record.call["method"] not in _METHODS:
        raise ValueError(f"it names the unknown method {record.call['method']!r}")
    _check_model(record, groups["model"])
    _check_fields(record, groups)
    if record.relatives is not None:
        _check_relatives(record.model, groups)
    _check_posterior(record)
