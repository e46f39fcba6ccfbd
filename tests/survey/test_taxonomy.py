"""Lineages as pipelines write them."""

from tests.survey.examples import EXPECTED, WIDE


def test_lineages(read):
    lineages = ["k__Fungi; p__Asco; g__", "Fungi(100);Fungi_unclassified(100);", "d:Fungi,p:unk,g:Aus(0.98)"]
    taxonomy = "Feature ID\tTaxon\n" + "".join(
        f"{id_}\t{text}\n" for id_, text in zip(EXPECTED, lineages, strict=True)
    )
    found = read(WIDE, taxonomy=taxonomy)[0].taxonomy
    assert [row.dropna().to_dict() for _, row in found.iterrows()] == [
        {"kingdom": "Fungi", "phylum": "Asco"},
        {"kingdom": "Fungi"},
        {"domain": "Fungi", "genus": "Aus"},
    ]
