"""The flag --columns, which says what the columns of a long table hold."""

import re

from pytrace.errors import InputError

_ROLE = r"\s*(sample|species|count)\s*="
_NEXT_PAIR = re.compile(f",{_ROLE}")
"""Only a comma before a role ends a name, so a name may hold commas and equals signs."""


def _pairs(text: str) -> list[tuple[str, str]]:
    first = re.match(_ROLE, text)
    if first is None:
        raise InputError(
            f"--columns takes the roles sample, species and count, as in sample=plot,species=taxon,count=cover, "
            f"and not {text!r}."
        )
    pieces = [first[1], *_NEXT_PAIR.split(text[first.end() :])]
    return list(zip(pieces[::2], pieces[1::2], strict=True))


def columns_by_role(flags: list[str] | None) -> dict[str, str | list[str]] | None:
    """The option `columns` of `read_survey`. A role that is repeated has several columns.

    >>> columns_by_role(["sample=plot,sample=year", "count=cover, in %"])
    {'sample': ['plot', 'year'], 'count': 'cover, in %'}
    """
    if flags is None:
        return None
    names: dict[str, list[str]] = {}
    for text in flags:
        for role, name in _pairs(text):
            if not name.strip():
                raise InputError(f"--columns names no column for {role}, in {text!r}.")
            names.setdefault(role, []).append(name.strip())
    return {role: found[0] if len(found) == 1 else found for role, found in names.items()}
