"""One small tree, written in the manner of each program that people get their trees from."""

import numpy as np
import pytest

import pytrace as pt
from pytrace.survey.trees.reading import tree_of

TAXA = "#NEXUS\n[ID: 42]\nbegin taxa;\n\tdimensions ntax=4;\n\ttaxlabels\n\t\ta\n\t\tb\n\t\tc\n\t\td\n\t\t;\nend;\n"
TREES = TAXA + "begin trees;\n\ttranslate\n\t\t1\td,\n\t\t2\tc,\n\t\t3\tb,\n\t\t4\ta\n\t\t;\n"
PROB = '[&prob=9.5e-01,prob_range={9.0e-01,1.0e+00},prob(percent)="95",prob+-sd="95+-1"]'
HPD = "[&length_mean=1.0e+00,length_95%HPD={5.0e-01,2.0e+00}]"
SIMPLE = "[Note: with support]\ntree con = (4:1,3:2,(2:3,1:4)0.95:5);\n[Note: without]\ntree con = "

WRITTEN = {
    "FastTree": "(a:1.00000,b:2.00000,(c:3.00000,d:4.00000)0.953:5.00000);\n",
    "IQ-TREE": "(a:1.0000000000,b:2.0000000000,(c:3.0000000000,d:4.0000000000)95.3/100:5.0000000000);\n",
    "RAxML": "(a:1.000,b:2.000,(c:3.000,d:4.000):5.000[100]):0.0;\n",
    "GTDB": "(a:1,b:2,(c:3,d:4)'100.0:g__X; s__X y':5)d__Bacteria;\n",
    "V.PhyloMaker": "(a:1,b:2,(c:3,d:4)Fagales.rn.d8s.tre:5)mrcaott1ott2:0.5;\n",
    "NHX": "(a:1[&&NHX:S=x:E=1.1],b:2[&&NHX:S=y],(c:3,d:4)\n:5[&&NHX:D=Y:B=100])[&&NHX:D=N];\n",
    "MrBayes": (
        f"{TREES}   tree con_50_majrule = [&U] (4{PROB}:1.0e+00{HPD},3{PROB}:2.0e+00{HPD},"
        f"(2{PROB}:3.0e+00{HPD},1{PROB}:4.0e+00{HPD}){PROB}:5.0e+00{HPD}){PROB};\nend;\n"
    ),
    "MrBayes, simple": f"{TREES}{SIMPLE}(4:1,3:2,(2:3,1:4):5);\nend;\n",
    "BEAST": (
        f"{TREES}tree TREE1 [&lnP=-1.5] = [&R] (4[&height=0.0]:1.0,3:[&rate=0.5]2.0,"
        "(2:3.0,1:4.0)[&height_95%_HPD={1.0,2.0},posterior=1.0]:5.0E0)[&height=9.0]:0.0;\nEnd;\n"
    ),
    "FigTree": (
        f"{TAXA}begin trees;\n\ttree tree_1 = [&R] ('a'[&!color=#ff0000]:1.0,b:2.0,(c:3.0,d:4.0)[&label=95]:5.0);"
        '\nend;\nbegin figtree;\n\tset tipLabels.fontName="sansserif";\nend;\n'
    ),
    "MCMCTree": "#NEXUS\nBEGIN TREES;\n\tUTREE 1 = (a: 1, b: 2, (c: 3, d: 4) [&95%={1, 2}]: 5) [&95%={2, 3}];\nEND;",
}


@pytest.mark.parametrize("program", WRITTEN)
def test_each_gives_the_same_tips_and_branches(tmp_path, program):
    (tmp_path / "tree").write_text(WRITTEN[program])
    tree = tree_of(tmp_path / "tree")
    assert list(tree.tips) == list("abcd")
    assert list(tree.parent) == [-1, 0, 0, 0, 3, 3]
    np.testing.assert_array_equal(tree.length[1:], [1, 2, 5, 3, 4])


@pytest.mark.parametrize("second", ["(4:1,3:2,(2:3,1:4):6)", "(3:1,4:2,(2:3,1:4):5)"])
def test_two_trees_of_one_name_that_differ_are_refused(second):
    with pytest.raises(pt.InputError, match="holds 2 tree"):
        tree_of(f"{TREES}{SIMPLE}{second};\nend;\n")


def test_open_tree_of_life_has_single_children_and_no_lengths():
    tree = tree_of("(((Acer_rubrum_ott1)Acer_ott2)mrcaott1ott3,'Morus (genus in Plantae) ott4')Rosids_ott5;")
    assert list(tree.tips) == ["Acer_rubrum_ott1", "Morus (genus in Plantae) ott4"]
    assert list(tree.parent) == [-1, 0, 1, 2, 0]
