"""Valid R objects that hold a survey, and what an R user could turn them into."""

from hypothesis import strategies as st

from fuzzing.mutation import mostly, rarely
from fuzzing.r_writer import NULL, Value, named, texts, vector

SAMPLES = texts("s1", "s2", "s3")
SPECIES = texts("a", "b")
_SHAPE = vector("integer", 3, 2)
_LABELS = vector("list", SAMPLES, SPECIES)
_ROW_NUMBERS = vector("integer", None, -3)


def frame(columns: dict[str, Value], row_names: Value) -> Value:
    return named(columns, class_=texts("data.frame"), **{"row.names": row_names})


def _s4(name: str, **slots: Value) -> Value:
    return vector("S4", class_=texts(name), **slots)


def _matrix(**attributes: Value) -> Value:
    return vector("double", 1, 0, 3, 0, 2, 1, dim=_SHAPE, dimnames=_LABELS, **attributes)


COVARIATES = frame(
    {
        "ph": vector("double", 4.5, 5, 6),
        "soil": vector("integer", 1, 2, 1, levels=texts("clay", "sand"), class_=texts("factor")),
        "day": vector("double", 18000, 18001, 18009, class_=texts("Date")),
        "time": vector("double", 1e9, 2e9, 0, class_=texts("POSIXct", "POSIXt"), tzone=texts("Europe/Oslo")),
        "lag": vector("double", 1, 2, 3, class_=texts("difftime"), units=texts("hours")),
    },
    SAMPLES,
)
TAXONOMY = vector(
    "character", "Aus", "Bus", dim=vector("integer", 2, 1), dimnames=vector("list", SPECIES, texts("genus"))
)
TRAITS = frame({"size": vector("double", 1, 2)}, SPECIES)
TREE = named(
    {
        "edge": vector("integer", 3, 3, 1, 2, dim=vector("integer", 2, 2)),
        "edge.length": vector("double", 1, 2),
        "tip.label": SPECIES,
        "Nnode": vector("integer", 1),
    },
    class_=texts("phylo"),
)
_SPARSE = {
    "Dim": _SHAPE,
    "Dimnames": _LABELS,
    "i": vector("integer", 0, 2, 1),
    "x": vector("double", 1, 3, 2),
}
_DATA_FRAME = _s4(
    "DFrame", rownames=SAMPLES, nrows=vector("integer", 3), listData=named({"ph": vector("double", 4, 5, 6)})
)
_ASSAY = vector("double", 1, 0, 3, 0, 2, 1, dim=vector("integer", 2, 3))
COUNTS = (
    _matrix(),
    frame({"a": vector("integer", 1, 0, 3), "b": vector("double", 0, 2, 1)}, SAMPLES),
    frame(
        {"sample": SAMPLES, "species": texts("a", "b", "a"), "count": vector("double", 1, 2, 3)}, _ROW_NUMBERS
    ),
    _s4("dgCMatrix", p=vector("integer", 0, 2, 3), **_SPARSE),
    _s4("dgTMatrix", j=vector("integer", 0, 0, 1), **_SPARSE),
    _s4("dgeMatrix", Dim=_SHAPE, Dimnames=_LABELS, x=vector("double", 1, 0, 3, 0, 2, 1)),
    _s4(
        "phyloseq",
        otu_table=_matrix(taxa_are_rows=vector("logical", 0), class_=texts("otu_table")),
        sam_data=COVARIATES,
        tax_table=TAXONOMY,
        phy_tree=TREE,
    ),
    _s4(
        "SummarizedExperiment",
        colData=_DATA_FRAME,
        assays=_s4("SimpleAssays", data=_s4("SimpleList", listData=named({"counts": _ASSAY}))),
        NAMES=SPECIES,
    ),
    named({"Y": _matrix(), "XData": COVARIATES, "TrData": TRAITS, "phyloTree": TREE}, class_=texts("Hmsc")),
    named({"abund": _matrix(), "env": COVARIATES, "traits": TRAITS}),
)

_ENTRIES = {
    "logical": (1, 0, None),
    "integer": (1, 2, 0, -1, None, 2**31 - 1),
    "double": (1, 2, 0, -1, 0.5, None, "inf", "-inf", 1e30, 1e308),
    "character": ("a", "s1", "sp1", "depth", "soil", "1", "", None, "é", "2020-01-01"),
    "complex": (1, None),
    "raw": (0, 65),
    "list": (NULL, texts("a"), vector("double", 1), vector("double", 1, 2), vector("list")),
}
_CLASSES = (
    "factor",
    "Date",
    "POSIXct",
    "POSIXlt",
    "difftime",
    "integer64",
    "AsIs",
    "table",
    "data.frame",
    "phylo",
)
_FORMULA: Value = ("call", [(None, ("symbol", "~", {})), (None, ("symbol", "depth", {}))], {})
_NOT_VECTORS = (
    NULL,
    ("symbol", "x", {}),
    ("environment", None, {}),
    _FORMULA,
    _s4("other"),
    ("sequence", 3, {}),
)
_TIED_TO_LENGTH = ("dim", "dimnames", "names")
"""R itself keeps these in agreement with the data."""


def odd_value(draw: st.DrawFn, length: int | None = None) -> Value:
    if length is None and draw(rarely(4)):
        return draw(
            st.sampled_from([*_NOT_VECTORS, _matrix(), COVARIATES, TREE, frame({}, vector("integer"))])
        )
    kind = draw(mostly(["double", "character", "integer", "logical"], ["list", "list", "complex", "raw"], 4))
    length = draw(st.sampled_from([1, 1, 2, 0, 3])) if length is None else length
    value = vector(kind, *(draw(st.sampled_from(_ENTRIES[kind])) for _ in range(length)))
    extra = draw(mostly([None], ["names", "dim", "class"], 3))
    if extra == "names":
        value[2]["names"] = texts(*(draw(st.sampled_from(_ENTRIES["character"])) for _ in range(length)))
    elif extra == "dim":
        value[2]["dim"] = vector("integer", length, *[1] * draw(st.integers(0, 2)))
    elif extra == "class":
        name = draw(st.sampled_from(_CLASSES))
        if name != "factor" or kind == "integer":  # R refuses any other
            value[2]["class"] = texts(name)
    return value


def changed(draw: st.DrawFn, value: Value) -> Value:
    """With one part, at any depth, replaced or removed, as R's assignments allow."""
    kind, data, attributes = value
    free = [name for name in attributes if name not in _TIED_TO_LENGTH]
    choices = ["whole"]
    choices += ["entry"] * 6 if kind in _ENTRIES and data else []
    choices += ["type"] if kind in _ENTRIES else []
    choices += ["attribute"] * (8 if kind == "S4" else 2) if free else []
    choices += ["drop", "label"] if attributes else []
    choice = draw(st.sampled_from(choices))
    if choice == "entry":
        position = draw(st.integers(0, len(data) - 1))
        entry = changed(draw, data[position]) if kind == "list" else draw(st.sampled_from(_ENTRIES[kind]))
        return kind, [*data[:position], entry, *data[position + 1 :]], attributes
    if choice == "type" and attributes.get("class") != texts("factor"):
        return *odd_value(draw, len(data))[:2], attributes
    if choice == "attribute":
        name = draw(st.sampled_from(free))
        entry = changed(draw, attributes[name])
        if entry != NULL and (name != "class" or entry[0] == "character"):
            return kind, data, {**attributes, name: entry}
    if choice == "drop":
        name = draw(st.sampled_from(list(attributes)))
        dropped = ("dim", "dimnames") if name == "dim" else (name,)
        return kind, data, {key: entry for key, entry in attributes.items() if key not in dropped}
    if choice == "label" and attributes.get("names", texts())[1]:
        labels = attributes["names"][1]
        return (
            kind,
            data,
            {**attributes, "names": texts(*labels[:-1], draw(st.sampled_from([labels[0], "", None])))},
        )
    if choice == "label" and attributes.get("dimnames") == _LABELS:
        rows = draw(st.sampled_from([NULL, texts("s1", "s1", "s3"), texts("s1", None, "")]))
        return (
            kind,
            data,
            {**attributes, "dimnames": vector("list", rows, draw(st.sampled_from([NULL, SPECIES])))},
        )
    return odd_value(draw)
