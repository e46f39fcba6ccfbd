"""A fit as one NetCDF-4 file. `docs/archive.md` describes the layout."""

import json
from dataclasses import asdict, fields, is_dataclass
from typing import Any

import numpy as np
import xarray as xr

from pytrace.engine.model.fitted import Hidden, Loadings, Model
from pytrace.engine.model.intensity import Intensity
from pytrace.engine.model.sample_effects import EffectLaw
from pytrace.engine.model.structure import Structure
from pytrace.engine.prediction.draws import Draws
from pytrace.errors import InputError, without_advice
from pytrace.formula import build_design
from pytrace.formula.scaling import Scaling
from pytrace.priors import Priors
from pytrace.record.record import Diagnostics, Record
from pytrace.record.variables import MODEL, labelled
from pytrace.support.files import PathLike
from pytrace.support.netcdf import DAMAGE, check_version, read_groups, root_attributes
from pytrace.survey.survey import survey_from_groups, survey_to_groups

MOST_STORED_DRAWS = 8_000_000
"""With more numbers than this, the species' and samples' draws are left out, and made again from the seed."""


def _flatten(parts: Any, prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for field in fields(parts):
        value = getattr(parts, field.name)
        flat |= _flatten(value, f"{field.name}_") if is_dataclass(value) else {prefix + field.name: value}
    return flat


def to_tree(record: Record, results: dict[str, xr.Dataset]) -> xr.DataTree:
    """`results` are the groups meant for people: the posterior and the summaries."""
    arrays = _flatten(record.model) | _flatten(record.scaling, "scaling_")
    arrays |= {"draws_scores": record.draws.scores, "draws_shared": record.draws.shared}
    attributes = root_attributes("pytrace fit") | {
        "call": json.dumps(dict(record.call)),
        "priors": json.dumps(asdict(record.priors)),
        "seed": json.dumps(record.draws.seed),
        "diagnostics": json.dumps(dict(record.diagnostics)),
    }
    groups = (
        dict(record.kept)
        | results
        | {"model": labelled(MODEL, {name: values for name, values in arrays.items() if np.size(values)})}
        | survey_to_groups(record.survey)
    )
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})


def _rebuild(kind: Any, group: xr.Dataset, prefix: str = "", **given: Any) -> Any:
    for name in (field.name for field in fields(kind) if field.name not in given):
        dims = MODEL[prefix + name][0]
        shape = [group.sizes["coefficient"] + 2 if dim == "term" else group.sizes.get(dim, 0) for dim in dims]
        # NetCDF has no empty arrays, so those are left out.
        values = np.zeros(shape) if 0 in shape else group[prefix + name].transpose(*dims).values
        kind_of = np.intp if name in ("order", "units", "factor_level") else float
        given[name] = float(values) if values.ndim == 0 else values.astype(kind_of)
    return kind(**given)


def _record(attributes: dict[str, Any], groups: dict[str, xr.Dataset]) -> Record:
    survey, call, group = survey_from_groups(groups), json.loads(attributes["call"]), groups["model"]
    parts = {
        "law": EffectLaw,
        "intensity": Intensity,
        "loadings": Loadings,
        "structure": Structure,
        "hidden": Hidden,
    }
    model = _rebuild(
        Model, group, **{name: _rebuild(kind, group, f"{name}_") for name, kind in parts.items()}
    )
    with without_advice():  # they were given when the fit was made
        design = build_design(call["formula"], survey.samples)
    record = Record(
        survey=survey,
        design=design,
        scaling=_rebuild(Scaling, group, "scaling_"),
        model=model,
        draws=_rebuild(Draws, group, "draws_", model=model, seed=int(json.loads(attributes["seed"]))),
        posterior=groups["posterior"],
        diagnostics=Diagnostics(json.loads(attributes["diagnostics"])),
        call=call,
        priors=Priors(**json.loads(attributes["priors"])),
        kept={name: groups[name] for name in ["associations"] if name in groups},
    )
    x, _ = record.scaling.apply(*design.rows(survey.samples))
    if (
        len(record.species) != len(model.mean)
        or x.shape != model.x[:, : model.design_size].shape
        or not np.allclose(x, model.x[:, : model.design_size], atol=1e-4)
    ):
        raise ValueError("its data and its model do not agree")
    return record


def read_record(path: PathLike) -> Record:
    attributes, groups = read_groups(path, "a pytrace fit")
    check_version(attributes, path)
    if "model" not in groups and "posterior" not in groups:
        raise InputError(f"{path} holds a {attributes.get('title', 'pytrace result')}, not a fit.")
    try:
        return _record(attributes, groups)
    except DAMAGE as problem:
        raise InputError(f"{path} is a damaged or incomplete pytrace fit: {problem}") from None
