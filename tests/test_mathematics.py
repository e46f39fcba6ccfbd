"""The page of equations and the code point at each other correctly."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "mathematics.md").read_text()
EQUATIONS = re.findall(r"\\tag\{(.*?)\}", PAGE)
ROWS = re.findall(r"^\| (\d+\.\d+[\d., ]*) \| (.*) \|$", PAGE, re.MULTILINE)


def cited_in(text):
    """Including the ones inside a range, such as "eq. 4.1 to 4.6"."""
    numbers = set()
    for citation in re.findall(r"\b[Ee]q\. ((?:\d+\.\d+(?:, | and | to )?)+)", text):
        numbers |= set(re.findall(r"\d+\.\d+", citation))
        for first, last in re.findall(r"(\d+\.\d+) to (\d+\.\d+)", citation):
            numbers |= set(EQUATIONS[EQUATIONS.index(first) : EQUATIONS.index(last)])
    return numbers


def source(path):
    return (ROOT / path if path.startswith("pytrace") else ROOT / "pytrace" / "engine" / path).read_text()


def test_the_code_cites_every_equation_and_no_other():
    cited = cited_in("\n".join(path.read_text() for path in (ROOT / "pytrace").rglob("*.py")))
    assert sorted(cited) == sorted(EQUATIONS)


def test_the_tables_list_every_equation_once():
    assert [number for numbers, _ in ROWS for number in numbers.split(", ")] == EQUATIONS


def test_the_tables_name_code_that_exists_and_cites_the_equation():
    for numbers, places in ROWS:
        cited = set()
        for path, names in re.findall(r"`(.*?): (.*?)`", places):
            cited |= cited_in(source(path))
            for name in names.split(", "):
                assert re.search(rf"(def|class) {name}\b", source(path)), (path, name)
        assert cited >= set(numbers.split(", ")), places
