"""Invented tables in the layouts that pipelines write."""

import io

import pandas as pd
import pytest

import pytrace as pt


def presences(survey):
    table = survey.presence.to_pandas()
    return {sample: list(row.index[row > 0]) for sample, row in table.iterrows()}


CLADES = """\
k__Bacteria\t90\t100
k__Bacteria|p__Alpha\t90\t100
k__Bacteria|p__Alpha|g__Unus\t60\t0
k__Bacteria|p__Alpha|g__Unus|s__Unus_primus\t60\t0
k__Bacteria|p__Alpha|g__Unus|s__Unus_primus|t__SGB1\t40\t0
k__Bacteria|p__Alpha|g__Unus|s__Unus_primus|t__SGB2\t20\t0
k__Bacteria|p__Alpha|g__Duo\t30\t100
k__Bacteria|p__Alpha|g__Duo|s__Duo_alter\t30\t100
"""


@pytest.mark.parametrize(
    "header",
    [
        "#mpa_v31\nclade_name\tgut\tskin\nUNCLASSIFIED\t10\t0\n",
        "ID\tgut\tskin\n#SampleID\tMetaphlan2_Analysis\tMetaphlan2_Analysis\n",
        "#Classification\tgut\tskin\n",
    ],
)
def test_metaphlan_gives_only_its_species(read, header):
    survey, advice = read(header + CLADES)
    assert presences(survey) == {"gut": ["Unus_primus", "Duo_alter"], "skin": ["Duo_alter"]}
    assert (list(survey.taxonomy["genus"]), advice) == (["Unus", "Duo"], "")
    assert "rank species" in survey.summary()


def test_metaphlan_with_ncbi_ids_and_file_names(read):
    table = "clade_name\tNCBI_tax_id\tgut_profile\tskin_profile\n" + CLADES.replace("\t", "\t2\t", 1)
    table = "".join(
        line if line.count("\t") == 3 else line.replace("\t", "\t2|7\t", 1) for line in table.splitlines(True)
    )
    survey, _ = read(table, samples="id,age\nskin,3\ngut,4\n")
    assert presences(survey) == {"gut": ["Unus_primus", "Duo_alter"], "skin": ["Duo_alter"]}


def test_metaphlan_without_species_says_so(read):
    survey, advice = read(
        "clade_name\tgut\tskin\n" + "".join(c for c in CLADES.splitlines(True) if "s__" not in c)
    )
    assert list(survey.presence.species) == ["Unus", "Duo"]
    assert "lists no species" in advice


def test_bracken(read):
    survey, advice = read(
        "name\ttaxonomy_id\ttaxonomy_lvl\ta.bracken_num\ta.bracken_frac\tb.bracken_num\tb.bracken_frac\n"
        "Unus\t11\tG\t30\t0.75\t0\t0.00000\nDuo\t12\tG\t10\t0.25\t1\t0.00000\n"
    )
    assert presences(survey) == {"a": ["Unus", "Duo"], "b": ["Duo"]}
    assert (list(survey.total_count), advice) == ([40, 1], "")


@pytest.mark.parametrize(
    ("table", "tool"),
    [
        ("#clade_name\tNCBI_tax_id\trelative_abundance\n" + CLADES, "merge_metaphlan_tables"),
        ("#mpa\n#SampleID\tx\n#clade_name\tNCBI_tax_id\trelative_abundance\n" + CLADES, "merge_metaphlan"),
        (
            "name\tkraken_assigned_reads\tadded_reads\tnew_est_reads\nUnus\t5\t1\t6\nDuo\t3\t0\t3\n",
            "combine_bracken",
        ),
    ],
)
def test_the_table_of_one_sample_is_refused(read, table, tool):
    with pytest.raises(pt.InputError, match=tool):
        read(table)


@pytest.mark.parametrize("prefix", ["sample:", "MERGED_sample:", "sample."])
def test_obitools(read, prefix):
    survey, _ = read(
        f"id\tcount\t{prefix}x\tbest_identity\t{prefix}y\tobiclean_count:x\tobiclean_count:y\tscientific_name\n"
        "m1\t7\t7\t0.99\t0\t7\t0\tUnus\nm2\t5\t2\t0.9\t3\t2\t3\tUnus\n"
    )
    assert presences(survey) == {"x": ["m1", "m2"], "y": ["m2"]}
    assert list(survey.taxonomy["best_identity"]) == [0.99, 0.9]


def test_swarm(read):
    survey, advice = read(
        "OTU\ttotal\tcloud\tamplicon\tlength\tabundance\tchimera\tspread\ttaxonomy\tlake\tpond\n"
        "1\t9\t2\tab12\t60\t8\tN\t2\tFungi|Ascomycota\t4\t5\n2\t3\t1\tcd34\t61\t3\tY\t1\tFungi|Mucoromycota\t0\t3\n"
    )
    assert (presences(survey), advice) == ({"lake": ["1"], "pond": ["1", "2"]}, "")


def test_taxon_table(read):
    survey, advice = read(
        "ID,Genus,Species,Similarity,Status,seq,lake,pond\n"
        "OTU_1,Unus,Unus primus,100,Published,ACGT,0,8\nOTU_2,Unus,,91,Private,ACGA,2,1\n"
    )
    assert (presences(survey), advice) == ({"lake": ["OTU_2"], "pond": ["OTU_1", "OTU_2"]}, "")
    assert list(survey.taxonomy["Similarity"]) == [100, 91]


@pytest.mark.parametrize("taxa", [("k__Fungi;p__Alpha", "Unassigned;__"), ("d__Bacteria", "Unassigned")])
def test_qiime_bar_plot(read, taxa):
    survey, advice = read(f"index,{taxa[0]},{taxa[1]},antibiotic,site\ns1,3.0,0.0,0,gut\ns2,1.0,2.0,1,skin\n")
    assert presences(survey) == {"s1": [taxa[0]], "s2": list(taxa)}
    assert (list(survey.samples["antibiotic"]), advice) == ([0, 1], "")


def test_lineages_name_the_rows(read):
    survey, _ = read("tax\t426\t427\ttotal\nFungi;Alpha;Unus\t3\t0\t3\nFungi;Beta;Duo\t1\t1\t2\n")
    assert presences(survey) == {"426": ["Fungi;Alpha;Unus", "Fungi;Beta;Duo"], "427": ["Fungi;Beta;Duo"]}
    assert list(survey.taxonomy["phylum"]) == ["Alpha", "Beta"]


@pytest.mark.parametrize("layout", ["turned round", "clades last"])
def test_metaphlan_after_editing(read, layout):
    table = pd.read_csv(io.StringIO("clade_name\tgut\tskin\n" + CLADES), sep="\t")
    if layout == "turned round":
        survey, _ = read(table.set_index("clade_name").T.assign(age=[4, 0]).to_csv(index_label="SampleID"))
        assert list(survey.samples["age"]) == [4, 0]
    else:
        survey, _ = read(table[["gut", "skin", "clade_name"]].to_csv(index=False))
    assert presences(survey) == {"gut": ["Unus_primus", "Duo_alter"], "skin": ["Duo_alter"]}


COUNT_TABLE = "Representative_Sequence\ttotal\tlake\tpond\tbog\n"


@pytest.mark.parametrize(
    "table",
    [
        COUNT_TABLE + "readA\t1\t0\t0\t1\nreadB\t225\t220\t5\t0\n",
        "#Compressed Format\n#1,lake\t2,pond\t3,bog\n"
        + COUNT_TABLE
        + "readA\t1\t3,1\nreadB\t225\t1,220\t2,5\n",
    ],
)
def test_mothur_count_table(read, table):
    survey, advice = read(table)
    assert presences(survey) == {"lake": ["readB"], "pond": ["readB"], "bog": ["readA"]}
    assert (list(survey.total_count), advice) == ([220, 5, 1], "")


def test_a_compressed_count_table_cut_short(read):
    with pytest.raises(pt.InputError, match="do not add up"):
        read(COUNT_TABLE + "readA\t1\t3,1\nreadB\t225\t1,220")


def test_joined_kraken_reports(read):
    survey, _ = read(
        "#Number of Samples: 2\n#perc\ttot_all\ttot_lvl\ta_all\ta_lvl\tb_all\tb_lvl\tlvl_type\ttaxid\tname\n"
        "100\t9\t1\t6\t1\t3\t0\tG\t10\tUnus\n55\t5\t0\t5\t0\t0\t0\tS\t11\t  Unus primus\n"
        "55\t5\t5\t5\t5\t0\t0\tS1\t12\t    Unus primus K12\n33\t3\t3\t0\t0\t3\t3\tS\t13\t  Unus alter\n"
    )
    assert presences(survey) == {"a": ["Unus primus"], "b": ["Unus alter"]}
