"""A fit as one NetCDF-4 file. `docs/archive.md` describes the layout."""

import json
from collections.abc import Collection
from dataclasses import asdict, fields, is_dataclass
from typing import TYPE_CHECKING, Any, get_type_hints

import numpy as np
import xarray as xr

from pytrace.engine.model.field import Field
from pytrace.engine.model.fitted import Model, with_smooth_bases
from pytrace.engine.model.terms import SAMPLES, Kind, Predictor, Term
from pytrace.engine.prediction.draws import Draws
from pytrace.errors import InputError, without_advice
from pytrace.formula import Design
from pytrace.formula.scaling import Scaling
from pytrace.numerics.basis import Basis
from pytrace.priors import Priors
from pytrace.record import format_1, integrity
from pytrace.record.record import Diagnostics, Record
from pytrace.record.unassessed import assessed_part, design_with_all_levels
from pytrace.record.variables import FIELD, MODEL, REGRESSION, SCORES, Registry, labelled
from pytrace.support.files import PathLike
from pytrace.support.netcdf import DAMAGE, check_version, read_groups, root_attributes
from pytrace.survey.covariates import covariate_table, design_of
from pytrace.survey.survey import Survey, survey_from_groups, survey_to_groups

if TYPE_CHECKING:
    from pytrace.engine.relatives.fit import Relatives

MAX_STORED_DRAWS = 8_000_000
"""Numbers, or 64 MB. With more, the species' and samples' draws are left out, and made again from the seed."""
DESIGN_TOLERANCE = 1e-4
"""Between the stored design and the one that the formula gives now. Libraries round differently."""


def stores_all_draws(record: Record) -> bool:
    predictor = record.model.predictor
    numbers_per_draw = len(record.species) * predictor.design_size + len(predictor)
    return numbers_per_draw * len(record.draws) <= MAX_STORED_DRAWS


def _flatten(part: Any, prefix: str = "", but: Collection[str] = ()) -> dict[str, Any]:
    """The arrays in a dataclass and in those inside it, each named by its path."""
    arrays: dict[str, Any] = {}
    for field in fields(part):
        value = getattr(part, field.name)
        if field.name in but:
            continue
        if is_dataclass(value):
            arrays |= _flatten(value, f"{prefix}{field.name}_")
        else:
            arrays[prefix + field.name] = value
    return arrays


def _group(registry: Registry, arrays: dict[str, Any]) -> xr.Dataset:
    """NetCDF has no empty arrays."""
    group = labelled(registry, {name: values for name, values in arrays.items() if np.size(values)})
    return group.assign_attrs({integrity.CHECKSUM: integrity.checksum(group)})


def _model_group(record: Record) -> xr.Dataset:
    """The terms' bases are left out: the formula and the sample table give them again."""
    predictor = record.model.predictor
    arrays = {
        "x": predictor.x,
        "offset": predictor.offset,
        "term_name": np.array([term.name for term in predictor.terms], dtype=object),
        "term_kind": np.array([term.kind.value for term in predictor.terms], dtype=object),
        **_flatten(record.model, but=["predictor", "fields"]),
        **_flatten(record.scaling, "scaling_"),
        **_flatten(record.draws, "draws_", but=["model", "seed"]),
    }
    return _group(MODEL, arrays)


def _field_groups(record: Record) -> dict[str, xr.Dataset]:
    pairs = zip(record.design.fields, record.model.fields, strict=True)
    return {f"{term.family}_field": _group(FIELD, _flatten(field, but=["name"])) for term, field in pairs}


def _relatives_groups(record: Record) -> dict[str, xr.Dataset]:
    if record.relatives is None:
        return {}
    scores, blocks = record.relatives
    groups = {f"relatives_{name}": _group(REGRESSION, _flatten(block)) for name, block in blocks.items()}
    return {"relatives": _group(SCORES, scores._asdict()), **groups}


def to_tree(record: Record, results: dict[str, xr.Dataset]) -> xr.DataTree:
    """`results` are the groups meant for people: the posterior and the summaries."""
    attributes = root_attributes("pytrace fit") | {
        "call": json.dumps(dict(record.call)),
        "priors": json.dumps(asdict(record.priors)),
        "seed": json.dumps(record.draws.seed),
        "diagnostics": json.dumps(dict(record.diagnostics)),
    }
    of_model = {"model": _model_group(record), **_field_groups(record), **_relatives_groups(record)}
    groups = {**record.kept, **results, **of_model, **survey_to_groups(record.whole_survey)}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})


def _array(group: xr.Dataset, name: str) -> Any:
    dims, _ = {**MODEL, **FIELD, **SCORES, **REGRESSION}[name]
    shape = [group.sizes.get(dim, 0) for dim in dims]
    if 0 in shape:
        return np.zeros(shape)
    values = group[name].transpose(*dims).values
    if values.ndim == 0:
        return values.item()
    return values.astype(np.intp) if values.dtype.kind in "iu" else values


def _rebuild(kind: Any, group: xr.Dataset, prefix: str = "", **given: Any) -> Any:
    """The reverse of `_flatten`."""
    for name, field_type in get_type_hints(kind).items():
        if name in given:
            continue
        if is_dataclass(field_type):
            given[name] = _rebuild(field_type, group, f"{prefix}{name}_")
        else:
            given[name] = _array(group, prefix + name)
    return kind(**given)


def _predictor(group: xr.Dataset, bases: dict[str, Basis]) -> Predictor:
    described = zip(_array(group, "term_name"), _array(group, "term_kind"), strict=True)
    terms = tuple(Term(str(name), Kind(kind), bases[name]) for name, kind in described)
    return Predictor(_array(group, "x"), _array(group, "offset"), terms)


def _relatives(groups: dict[str, xr.Dataset], model: Model) -> "Relatives | None":
    if "relatives" not in groups:
        return None
    from pytrace.engine.relatives.fit import Relatives, block_spans
    from pytrace.engine.relatives.learned import Learned
    from pytrace.engine.relatives.scores import NormalScores

    names = ["commonness", *block_spans(model)]
    blocks = {name: _rebuild(Learned, groups[f"relatives_{name}"]) for name in names}
    return Relatives(_rebuild(NormalScores, groups["relatives"]), blocks)


def _check_agreement(record: Record) -> None:
    predictor = record.model.predictor
    x, offset = record.scaling.apply(*record.design.rows(record.covariates))
    for computed, stored in [(x, predictor.x), (offset, predictor.offset)]:
        if not np.allclose(computed, stored, atol=DESIGN_TOLERANCE):
            raise ValueError("its data and its model do not agree")


def _design(formula: str, whole: Survey, survey: Survey) -> Design:
    with without_advice():  # it was given when the fit was made
        return design_of(formula, survey) if survey is whole else design_with_all_levels(formula, whole)


def _seed(attributes: dict[str, Any]) -> int:
    seed = integrity.json_of(attributes, "seed")
    if not isinstance(seed, int) or seed < 0:
        raise ValueError("its seed is not a whole number from 0 up")
    return seed


def _record(attributes: dict[str, Any], groups: dict[str, xr.Dataset]) -> Record:
    whole = survey_from_groups(groups)
    # Earlier versions kept the samples in which nothing was assessed in the model.
    survey = whole if groups["model"].sizes.get("sample") == whole.n_samples else assessed_part(whole)
    call = integrity.entries_of(attributes, "call", integrity.CALL)
    design = _design(call["formula"], whole, survey)
    for name in groups:
        if name in ("model", "spatial_field", "temporal_field") or name.startswith("relatives"):
            integrity.check_numbers(groups[name], name)
    group = groups["model"]
    if attributes["format_version"] == 1:
        group = format_1.upgrade(group, [term.name for term in design.random_terms])
    bases = design.bases(covariate_table(survey), covariate_table(survey)) | {
        SAMPLES: Basis.identity(survey.n_samples)
    }
    fitted_fields = tuple(
        _rebuild(Field, groups[f"{term.family}_field"], name=term.name) for term in design.fields
    )
    predictor = _predictor(group, with_smooth_bases(bases, fitted_fields))
    model = _rebuild(Model, group, predictor=predictor, fields=fitted_fields)
    record = Record(
        survey=survey,
        design=design,
        scaling=_rebuild(Scaling, group, "scaling_"),
        draws=_rebuild(Draws, group, "draws_", model=model, seed=_seed(attributes)),
        posterior=groups["posterior"],
        diagnostics=Diagnostics(integrity.entries_of(attributes, "diagnostics", integrity.DIAGNOSTICS)),
        call=call,
        priors=Priors(**integrity.json_of(attributes, "priors")),
        kept={name: groups[name] for name in ["associations"] if name in groups},
        relatives=_relatives(groups, model),
        with_unassessed=None if survey is whole else whole,
    )
    integrity.check_parts(record, {**groups, "model": group})
    _check_agreement(record)
    return format_1.with_flexible_law(record) if attributes["format_version"] == 1 else record


def read_record(path: PathLike) -> Record:
    attributes, groups = read_groups(path, "a pytrace fit")
    check_version(attributes, path)
    if "model" not in groups and "posterior" not in groups:
        raise InputError(f"{path} holds a {attributes.get('title', 'pytrace result')}, not a fit.")
    try:
        return _record(attributes, groups)
    except DAMAGE as problem:
        raise InputError(f"{path} is a damaged or incomplete pytrace fit: {problem}") from None
