"""Whether a name is formed as the members' names are: "S12" among "S1" and "S2", and not "pident"."""

import re
from collections import Counter
from collections.abc import Sequence
from enum import Enum, auto

from pytrace.survey import names
from pytrace.survey.roles.vocabulary import Members, describes_ground, hints_at_annotation, is_odd_member

USUAL_SHARE = 0.7
"""A trait of this share of the names is their habit. It leaves room for some controls or unidentified taxa."""
MIN_NAMES = 2
"""One name makes no habit."""
MIN_REGULAR_NAMES = 3
MIN_IRREGULAR_NAMES = 8
"""It takes more names to make a habit where they have nothing else in common."""

_DIGIT = re.compile(r"\d")
_STEM = re.compile(r"\D*")
_TWO_WORDS = re.compile(r"\w[ _.:;|-]+\w")
_ACRONYM = re.compile(r"[A-Z]{1,4}")
_LAYER = re.compile(r"E[0-3]")
"""The layers of a relevé, from mosses to trees."""
_COMMON_NAME = re.compile(r"\w+ [a-z][^\W\d]*\.?( .*)?")
_HIGHER_TAXON = re.compile(r"[A-Z][a-z]+(a|ae|us|um|is|es|ix|ex|ops|(?<!ti)on)(?![a-z])")


def may_be_taxon(name: str) -> bool:
    """Whether it is a species' id, or has the ending of a genus or a higher taxon."""
    return names.is_species_id(name) or bool(names.BINOMIAL.match(name) or _HIGHER_TAXON.match(name))


class Likeness(Enum):
    ALIKE = auto()
    UNCLEAR = auto()
    UNLIKE = auto()
    FOREIGN = auto()
    """Unlike the members' names, and either in lower case, as variables are, or among ids that a program made."""


def _stem(name: str) -> str | None:
    """What stands before the first digit, if there is one."""
    match = _STEM.match(name)
    return match[0] if match and match.end() < len(name) else None


def _form(name: str) -> str:
    """The pattern of a name. A code without digits keeps its lengths, which are all that marks it.

    >>> _form("NV012_b"), _form("Poa.ann")
    ('a9_a', 'Aaa.aaa')
    """
    if _DIGIT.search(name):
        return re.sub(r"\d+", "9", re.sub(r"[^\W\d_]+", "a", name))
    return re.sub(r"[A-Z]", "A", re.sub(r"[a-z]", "a", name))


class Habits:
    """How the names of some sure members are formed."""

    def __init__(self, examples: Sequence[str], members: Members) -> None:
        self._members: Members = members
        examples = [name for name in examples if not is_odd_member(name, members)]
        usual = max(USUAL_SHARE * len(examples), MIN_NAMES)
        stems = Counter(stem for stem in map(_stem, examples) if stem is not None)
        self._stems = {stem for stem, count in stems.items() if count >= MIN_NAMES}
        self._has_one_stem = max(stems.values(), default=0) >= usual
        self._forms = {form for form, count in Counter(map(_form, examples)).items() if count >= usual}
        is_regular = bool(self._forms) or self._has_one_stem
        is_enough = len(examples) >= (MIN_REGULAR_NAMES if is_regular else MIN_IRREGULAR_NAMES)
        self._are_numbered = is_enough and stems.total() >= usual
        self._have_two_words = is_enough and sum(bool(_TWO_WORDS.search(name)) for name in examples) >= usual
        n_sure = sum(map(names.is_species_id, examples))
        n_binomials = sum(
            bool(names.BINOMIAL.match(name)) and not names.is_lineage(name) for name in examples
        )
        n_possible = sum(map(may_be_taxon, examples))
        self._are_taxa = members == "species" and 2 * n_sure > len(examples) and n_possible >= usual
        self._are_machine_made = self._are_taxa and n_binomials <= len(examples) - usual
        self._are_latin = self._are_taxa and not self._are_machine_made
        n_acronyms = sum(bool(_ACRONYM.fullmatch(name)) for name in examples)
        self._are_acronyms = n_acronyms >= max(usual, MIN_REGULAR_NAMES)
        self._are_lower_case = sum(name[:1].islower() for name in examples) >= usual

    @property
    def are_coded(self) -> bool:
        """Whether they share a stem or a form, as "sp1" and "sp2" do, or "Poa.ann" and "Bel.per"."""
        return self._has_one_stem or (self._have_two_words and bool(self._forms))

    def _is_alike(self, name: str) -> bool:
        stem = _stem(name)
        if stem in self._stems and not (self._are_latin and _LAYER.fullmatch(name)):
            return True
        if self._are_acronyms and _ACRONYM.fullmatch(name):
            return True
        if hints_at_annotation(name):
            return False
        if is_odd_member(name, self._members):
            return True
        if self._members == "species" and names.is_species_id(name):
            return True
        is_code = _DIGIT.search(name) or _TWO_WORDS.search(name)
        return bool(is_code) and not self._has_one_stem and _form(name) in self._forms

    def _could_name_a_species(self, name: str) -> bool:
        """In another way than the others are named: as a genus, in lower case, or by a common name."""
        if self._members != "species" or hints_at_annotation(name):
            return False
        if _TWO_WORDS.search(name) and may_be_taxon(name.capitalize()):
            return not (name.istitle() and self._are_latin and not names.is_species_id(name.capitalize()))
        return may_be_taxon(name) or (self._are_latin and bool(_COMMON_NAME.fullmatch(name)))

    def _is_unlike(self, name: str) -> bool:
        if _DIGIT.search(name):
            return self._are_latin and name[:1].islower()
        if self._could_name_a_species(name):
            return False
        if self._are_numbered or self._are_taxa:
            return True
        is_no_acronym = self._are_acronyms and not name.isupper()
        is_one_word = not _TWO_WORDS.search(name)
        return self._members == "species" and (is_no_acronym or (self._have_two_words and is_one_word))

    def likeness(self, name: str) -> Likeness:
        if self._is_alike(name):
            return Likeness.ALIKE
        if self._are_taxa and (describes_ground(name) or _LAYER.fullmatch(name)):
            return Likeness.FOREIGN
        if not name or not self._is_unlike(name):
            return Likeness.UNCLEAR
        is_intruder = self._are_machine_made and (" " not in name or hints_at_annotation(name))
        is_variable = name[0].islower() and not self._are_lower_case
        return Likeness.FOREIGN if is_variable or is_intruder else Likeness.UNLIKE
