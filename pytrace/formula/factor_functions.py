"""R's functions that make a factor, reorder its levels, or turn it into numbers."""

from dataclasses import replace

import numpy as np

from pytrace.errors import listing
from pytrace.formula.values import TRUE, Memory, MisuseError, Value, any_per_sample, is_number


def _level_names(x: Value, levels: Value | None, labels: Value | None) -> dict[str, str]:
    """Each level in order, with the name that it takes."""
    if any_per_sample(levels, labels):
        raise MisuseError('levels and labels must be fixed values, as in c("a", "b")')
    originals = x.natural_levels() if levels is None else tuple(levels.labels())
    names = originals if labels is None else tuple(labels.labels())
    if None in (*originals, *names):
        raise MisuseError("a level or a label is missing")
    has_duplicates = len(set(originals)) < len(originals)
    if has_duplicates or len(names) != len(originals):
        raise MisuseError("levels must all differ, and labels must be as many as levels")
    return dict(zip(originals, names, strict=True))


def factor(
    memory: Memory,
    x: Value,
    levels: Value | None = None,
    labels: Value | None = None,
    ordered: Value | None = None,
) -> Value:
    """Unlike R's, it refuses a value that is not among the levels, where R would make it missing."""
    if not memory:
        memory["names"] = _level_names(x, levels, labels)
    names = memory["names"]
    entries = x.labels()
    unknown = [entry for entry in dict.fromkeys(entries) if entry is not None and entry not in names]
    if unknown:
        raise MisuseError(f"{listing(unknown)} is not among the levels {listing(names, 10)}")
    renamed = np.array([names.get(entry) for entry in entries], dtype=object)
    new_levels = tuple(dict.fromkeys(names.values()))  # levels that share a label merge
    is_ordered = x.ordered if ordered is None else bool(ordered.scalar())
    return Value("text", renamed, x.per_sample, levels=new_levels, ordered=is_ordered)


def as_factor(memory: Memory, x: Value) -> Value:
    """Unlike `factor`, it keeps a factor's unused levels."""
    return x if x.levels is not None else factor(memory, x)


def ordered(memory: Memory, x: Value, levels: Value | None = None, labels: Value | None = None) -> Value:
    return factor(memory, x, levels, labels, ordered=TRUE)


def relevel(memory: Memory, x: Value, ref: Value) -> Value:
    """Put the reference level first. `ref` is its name, or its position counted from 1."""
    x = as_factor(memory, x)
    levels = x.levels or ()
    if x.ordered or ref.per_sample or len(ref.data) != 1:
        raise MisuseError("it takes an unordered factor and one level")
    reference = ref.data[0]
    if ref.kind != "text" and reference in range(1, len(levels) + 1):
        reference = levels[int(reference) - 1]
    if reference not in levels:
        raise MisuseError(f"ref must be one of the levels {listing(levels, 10)}, in quotes")
    others = [level for level in levels if level != reference]
    return replace(x, levels=(reference, *others))


def as_numeric(memory: Memory, x: Value) -> Value:
    """As in R, a factor gives the positions of its levels, and text is read as numbers."""
    if x.kind != "text":
        return replace(x, kind="number")
    if x.levels is None:
        number_of = {text: float(text) for text in x.data[~x.missing] if is_number(text)}
    else:
        number_of = {level: float(position) for position, level in enumerate(x.levels, start=1)}
    numbers = [number_of.get(label, np.nan) for label in x.data]
    return Value("number", np.array(numbers), x.per_sample)
