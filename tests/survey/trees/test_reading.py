"""Trees as programs write them, and as people save them."""

import contextlib
import gzip
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pytrace as pt
from pytrace.survey.trees.reading import tree_of
from tests.survey.trees.examples import ladder
from tests.surveys import advice_from

NEWICK = "((Öl:1,b:2):0.5,\nc:3);\n"
COUNTS = "sample,Öl,b,c\ns1,1,0,2\ns2,0,1,1\n"
BEAST = """#NEXUS
[Written by hand; it isn't [quite] real]
Begin taxa;
    Dimensions ntax=3;
    Taxlabels 'Quercus robur' ash 'a;b, c';
End;
Begin trees;
    Translate
        1 ash,
        2 'Quercus robur', [the oak]
        3 'a;b, c'
    ;
tree STATE_0 [&lnP=-1.5,posterior=-2] = [&R] ((1[&rate=0.1,hpd={1,2}]:[&r=1]1.0E-1,2:2)1:3[&x="a"],3:4);
TREE * 'the last' = [&U] (3:1,2:1,1:1);
End;
"""


def saved(folder, content, name="tree"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def artifact(folder, member, content):
    with zipfile.ZipFile(folder / "artifact.qza", "w") as archive:
        archive.writestr("uuid/metadata.yaml", "uuid: uuid\n")
        archive.writestr("uuid/provenance/metadata.yaml", "uuid: uuid\n")
        archive.writestr(f"uuid/data/{member}", content)
    return folder / "artifact.qza"


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("(a,b,c,(d,e,f))", "(a,b,c,(d,e,f));"),
        ("(007:1,1e5:2,(3:1,4.0:1)95:1);", "(007:1,1e5:2,(3:1,4.0:1)95:1);"),
        ("((a:1e-3,b:1.E+2)0.9/100:.5,c:+1.)root:0.0;", "((a:0.001,b:100)0.9/100:0.5,c:1)root:0;"),
        ("( Quercus robur : 1 ,\r\n\tCooper's_hawk:\n2 ) ;", "('Quercus robur':1,'Cooper''s_hawk':2);"),
        ("(Quer\ncus:0.1\n25,b:1);", "(Quercus:0.125,b:1);"),
        (
            "('a, (b) [c]; d:1':1,'''e''':2,\"f g\":3,'h\\':4);",
            "('a, (b) [c]; d:1':1,'''e''':2,'f g':3,h\\:4);",
        ),
        ("[a (note); isn't] (a[&&NHX:S=x]:1[100],b:2);[end]", "(a:1,b:2);"),
        ("(a:NaN,b:NA,c:,d:-1);", "(a,b,c,d:-1);"),
        ("(,(,));", "(,(,));"),
        ("a:1;", "a:1;"),
    ],
)
def test_newick_as_it_is_written(written, meant):
    assert str(tree_of(written)) == meant


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("((a:1,b:1):1,c", "cut short"),
        ("(a,b));", "opening parenthesis"),
        ("(a,b),c;", "opening parenthesis"),
        ("((a,b)(c,d));", "comma"),
        ("(a(b,c));", "comma"),
        ("(a,b)\n(a,b)", "semicolon"),
        ("(a:1x,b);", "'1x' is not a finite number"),
        ("(a:1 2,b);", "'1 2' is not a finite number"),
        ("(a:1e999,b);", "not a finite number"),
        ("(a:1:2,b);", "colon"),
        ("('a,b);", "quote"),
        ("('a'b,c);", "quote"),
        ("(a[note,b);", "square bracket"),
        ("(k__A;p__B,c);", "single quotes"),
        ("(a,b);(a,b);", "holds 2 tree"),
        ("", "is empty"),
        (";", "holds no tree"),
        pytest.param("ACGT" * 100, "not a tree", id="too long for a path"),
        ("sample,a\ns1,1\n", "not a tree"),
        ("absent.nwk", "does not exist"),
        ("#NEXUS\nbegin data; end;", "holds no tree"),
        ("#NEXUS\nbegin trees; translate 1 a 2 b; tree t = (1,2); end;", "TRANSLATE"),
        (7, "not a int"),
    ],
)
def test_what_is_no_tree_is_refused(text, cause):
    with pytest.raises(pt.InputError, match=cause):
        tree_of(text)


@given(
    st.text("(),:;'[] a1.\n", max_size=12), st.sampled_from(["(", "(a,", "#NEXUS\nbegin trees; tree t = ("])
)
def test_any_text_is_refused_or_has_a_node_for_each_comma_and_parenthesis(text, start):
    with contextlib.suppress(pt.InputError):
        tree = tree_of(f"{start}{text});")
        if not set(text) & set("'[;"):
            assert len(tree.parent) == 1 + sum(map((start + text).count, "(,"))


@pytest.mark.parametrize(
    "content",
    [
        NEWICK.encode("utf-8-sig"),
        NEWICK.encode("utf-16"),
        NEWICK.encode("cp1252"),
        NEWICK.replace("\n", "\r\n").encode(),
        NEWICK.replace("\n", "\r").encode(),
        gzip.compress(NEWICK.encode(), mtime=0),
        f"#nexus\r\nbegin trees;\r\ntree one = {NEWICK}end;".encode("utf-8-sig"),
    ],
)
def test_files_as_they_are_saved(tmp_path, content):
    path = saved(tmp_path, content)
    tree, _ = advice_from(tree_of, path)
    assert str(tree) == "((Öl:1,b:2):0.5,c:3);"
    counts = saved(tmp_path, COUNTS, "counts")
    for arguments in ({"path": path}, {"path": counts, "taxonomy": path}, {"path": counts, "traits": path}):
        with pytest.raises(pt.InputError, match="as tree="):
            pt.read_survey(**arguments)


def test_a_table_may_start_with_a_parenthesis(tmp_path):
    for separator in ",;\t":
        text = "(plot),oak (old),ash (old)\ns1,1,0\ns2,1,1\n".replace(",", separator)
        assert pt.read_survey(saved(tmp_path, text), species_in="columns").n_presences == 3


@pytest.mark.parametrize(
    "start", ["(plot);(oak);(ash)", "#Nexus project\nplot;oak;ash", "(draft\nplot;oak;ash"]
)
def test_a_header_or_title_is_not_taken_for_a_tree(tmp_path, start):
    path = saved(tmp_path, f"{start}\ns1;1;0\ns2;1;1\n")
    survey, _ = advice_from(pt.read_survey, path, species_in="columns")
    assert survey.n_presences == 3


def test_a_long_tree_is_not_taken_for_a_table(tmp_path):
    for text in (ladder(3_000), f"#NEXUS\n[{'note ' * 3_000}]\nbegin trees; tree t = (a,b); end;"):
        with pytest.raises(pt.InputError, match="as tree="):
            pt.read_survey(saved(tmp_path, text))


def test_a_path_may_start_with_a_parenthesis(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path, NEWICK, "(old) tree.nwk")
    assert tree_of("(old) tree.nwk") == tree_of(NEWICK)


def test_qiime_artifacts(tmp_path):
    path = artifact(tmp_path, "tree.nwk", NEWICK)
    assert tree_of(path) == tree_of(NEWICK)
    with pytest.raises(pt.InputError, match="as tree="):
        pt.read_survey(path)
    with pytest.raises(pt.InputError, match="as tree="):
        pt.read_survey(saved(tmp_path, COUNTS), taxonomy=path)
    with pytest.raises(pt.InputError, match="and not a tree"):
        tree_of(artifact(tmp_path, "taxonomy.tsv", COUNTS))


def test_nexus_trees_are_translated_and_chosen_by_number_or_name(tmp_path):
    path = saved(tmp_path, BEAST)
    assert str(tree_of(f"{path}#STATE_0")) == "[&R] ((ash:0.1,'Quercus robur':2)1:3,'a;b, c':4);"
    assert str(tree_of(f"{path}#the last")) == "[&U] ('a;b, c':1,'Quercus robur':1,ash:1);"
    assert tree_of(f"{path}#2") == tree_of(f"{path}#the last")
    for choice in ("", "#3"):
        with pytest.raises(pt.InputError, match=r"holds 2 tree.*STATE_0"):
            tree_of(f"{path}{choice}")


@pytest.mark.parametrize(("taxa", "tips"), [("oak ash", ["ash", "oak"]), ("2 1", ["2", "1"])])
def test_nexus_tips_may_be_positions_among_the_taxa(taxa, tips):
    text = f"#NEXUS\nbegin taxa; taxlabels {taxa}; end; begin trees; tree t = (2,1); end;"
    assert list(tree_of(text).tips) == tips


def test_a_tree_100_000_levels_deep():
    text = ladder(100_001)
    assert str(tree_of(f"#NEXUS\nbegin trees; tree deep = {text} end;")) == text
