"""Long tables that recognise themselves: eBird, GBIF, Camtrap DP and Darwin Core."""

import csv

import pytest

import pytrace as pt
from tests.survey.formats.records import found, zipped

EBIRD = """Submission ID,Common Name,Scientific Name,Count,Duration (Min),All Obs Reported,Details
S1,Junco,Junco hyemalis,X,30,1
S1,Oregon Junco,Junco hyemalis [oreganus Group],2,30,1,singing
S1,Mallard,Anas platyrhynchos,4,30,1
S2,gull sp.,Larus sp.,9,10,0
S3,scaup,Aythya marila/affinis,1,5,1
S3,hybrid,Anas platyrhynchos x rubripes,1,5,1
S3,Mallard,Anas platyrhynchos,X,5,1
"""


def test_ebird(read):
    survey, advice = read(EBIRD)
    mallard = "Anas platyrhynchos"
    assert found(survey) == {"S1": {"Junco hyemalis", mallard}, "S2": set(), "S3": {mallard}}
    assert list(survey.total_count) == [7, 0, 1]
    assert list(survey.samples["Duration (Min)"]) == [30, 10, 5]
    for words in ("'Larus sp.'", "oreganus", "1 checklist(s) do not list every", "2 record(s) with no count"):
        assert words in advice


def test_ebird_names_that_the_user_chose_are_kept(read):
    survey, advice = read(EBIRD, columns={"species": "Scientific Name"}, min_count=3)
    assert found(survey)["S1"] == {"Junco hyemalis", "Anas platyrhynchos"}
    assert found(survey)["S2"] == {"Larus sp."}
    assert "whatever min_count" in advice


def test_ebird_basic_dataset(read):
    survey, advice = read(
        "SCIENTIFIC NAME\tOBSERVATION COUNT\tSAMPLING EVENT IDENTIFIER\tGROUP IDENTIFIER\tTRIP COMMENTS\t\n"
        'Parus major\tX\tS1\tG1\t"windy\t\nParus major\t3\tS2\tG1\t\t\nPica pica\t1\tS3\t\t\t\n'
    )
    assert found(survey) == {"S1": {"Parus major"}, "S2": {"Parus major"}, "S3": {"Pica pica"}}
    assert "copies of one outing" in advice


GBIF = """gbifID,datasetKey,family,species,scientificName,locality,eventDate,occurrenceStatus,individualCount
1,d1,Aidae,Aus bus,"Aus bus L., 1758",fen,2020-05-01,PRESENT,
2,d1,Aidae,Aus bus,Aus bus minor,bog,2020-05-01,PRESENT,3
3,d1,Cidae,Cus dus,Cus dus L.,bog,2020-05-01,ABSENT,
4,d2,Eidae,,Eus,bog,2020-05-02,PRESENT,1
5,d2,Fidae,,Fus,bog,2020-05-02,PRESENT,1
"""


def test_gbif(read):
    with pytest.raises(pt.InputError, match=r"no eventID.*columns=\{'sample': \['locality', 'eventDate'\]\}"):
        read(GBIF)
    survey, advice = read(GBIF, columns={"sample": "locality", "species": "species"})
    assert found(survey) == {"fen": {"Aus bus"}, "bog": {"Aus bus"}}
    assert survey.taxonomy["family"].to_dict() == {"Aus bus": "Aidae", "Cus dus": "Cidae"}
    assert "2 record(s) name no species" in advice


def test_gbif_with_events_keeps_every_name(read):
    content = GBIF.replace("locality", "eventID")
    survey, advice = read(content)
    assert found(survey) == {"fen": {"Aus bus L., 1758"}, "bog": {"Aus bus minor", "Eus", "Fus"}}
    assert "columns={'sample': ['datasetKey', 'eventID']}" in advice
    assert "columns={'species': 'species'}" in advice
    survey, _ = read(content, taxonomy="name,order\nAus bus,A\nCus dus,C\n")
    assert found(survey) == {"fen": {"Aus bus"}, "bog": {"Aus bus"}}


def test_a_column_of_plots_outranks_a_format(read):
    for header in ("checklist_id,k", "deploymentID,observationType", "id,basisOfRecord"):
        survey, _ = read(f"{header},plot,scientificName,count\nc,animal,A,oak,1\nc,animal,B,ash,2\n")
        assert found(survey) == {"A": {"oak"}, "B": {"ash"}}


OBSERVATIONS = """deploymentID,eventID,observationLevel,observationType,scientificName,count
cam1,e1,event,animal,Sus scrofa,2
cam1,e1,media,animal,Sus scrofa,2
cam1,e2,event,human,Homo sapiens,1
cam1,e3,media,animal,Meles meles,1
cam2,e4,event,blank,,
cam2,e5,event,vehicle,,1
"""
PACKAGE = {
    "study/datapackage.json": "{}",
    "study/observations.csv": OBSERVATIONS,
    "study/deployments.csv": "deploymentID,locationID,cameraHeight\ncam1,L1,0.5\ncam2,L2,1\ncam3,L1,2\n",
}


def test_camera_traps(read):
    survey, advice = read(OBSERVATIONS)
    assert found(survey) == {"cam1": {"Sus scrofa", "Meles meles"}, "cam2": set()}
    assert list(survey.total_count) == [3, 0]
    assert not advice


def test_camera_events_that_the_sample_table_lists(read):
    survey, _ = read(OBSERVATIONS, samples="eventID,moon\ne1,0\ne2,1\ne3,1\ne4,0\ne5,0\n")
    assert found(survey)["e3"] == {"Meles meles"}


def test_camera_trap_package(read):
    survey, _ = read(zipped(PACKAGE))
    assert found(survey) == {"cam1": {"Sus scrofa", "Meles meles"}, "cam2": set(), "cam3": set()}
    assert list(survey.samples["cameraHeight"]) == [0.5, 1, 2]
    survey, _ = read(zipped(PACKAGE), columns={"sample": "locationID"})
    assert found(survey) == {"L1": {"Sus scrofa", "Meles meles"}, "L2": set()}


def entry(tag, row_type, terms, *files):
    """An entry of meta.xml, for files whose first column is the id."""
    fields = "".join(
        f'<field index="{k}" term="http://x/{term}"/>' for k, term in enumerate(terms.split(), 1)
    )
    locations = "".join(f"<location>{file}</location>" for file in files)
    key = "id" if tag == "core" else "coreid"
    return (
        f'<{tag} rowType="http://x/{row_type}"><files>{locations}</files><{key} index="0"/>{fields}</{tag}>'
    )


def archive(terms, *texts, extension="", others=None):
    files = {f"part{k}/rows.csv": text for k, text in enumerate(texts)}
    xml = f"<archive>{entry('core', 'Occurrence', terms, *files)}{extension}</archive>"
    return zipped({"meta.xml": xml, **files, **(others or {})})


def test_variants_that_share_a_name(read):
    terms = "eventID scientificName taxonID organismQuantity organismQuantityType"
    rows = "1,e1,Aus bus,q,5,DNA sequence reads\n2,e1,Aus bus,r,7,DNA sequence reads\n"
    survey, _ = read(archive(terms, rows))
    assert found(survey) == {"e1": {"q", "r"}}
    assert list(survey.taxonomy.iloc[:, 0]) == ["Aus bus", "Aus bus"]
    assert found(read(archive(terms, rows), columns={"species": "scientificName"})[0]) == {"e1": {"Aus bus"}}
    survey, advice = read(archive(terms, rows.replace("DNA sequence reads", "individuals")))
    assert found(survey) == {"e1": {"Aus bus"}}
    assert "columns={'species': 'taxonID'}" in advice


def test_variants_are_pooled_if_the_taxonomy_has_only_their_names(read):
    rows = "1,e1,Aus bus,ASV1\n2,e1,Aus bus,ASV2\n"
    survey, _ = read(archive("eventID scientificName taxonID", rows), taxonomy="name,order\nAus bus,A\n")
    assert found(survey) == {"e1": {"Aus bus"}}


def test_variants_in_the_dna_extension(read):
    content = archive(
        "eventID scientificName",
        "1,e1,Aus bus\n2,e1,Aus bus\n3,e2,Aus bus\n",
        extension=entry("extension", "DNADerivedData", "DNA_sequence", "dna.csv"),
        others={"dna.csv": "3,ACGT\n2,ACGG\n1,ACGT\n"},
    )
    assert found(read(content)[0]) == {"e1": {"ACGT", "ACGG"}, "e2": {"ACGT"}}


def test_core_in_several_files(read):
    content = archive("eventID scientificName", "1,e1,Aus bus\n", "2,e2,Cus dus\n3,e1,Cus dus\n")
    assert found(read(content)[0]) == {"e1": {"Aus bus", "Cus dus"}, "e2": {"Cus dus"}}


def test_no_event_id(read):
    rows = "1,,L1,2020-01-01,Aus bus\n2,,L1,2020-01-01,Cus dus\n3,,L1,2020-02-01,Aus bus\n"
    survey, advice = read(archive("eventID locationID eventDate scientificName", rows))
    assert found(survey) == {"L1:2020-01-01": {"Aus bus", "Cus dus"}, "L1:2020-02-01": {"Aus bus"}}
    assert "no eventID" in advice
    with pytest.raises(pt.InputError, match="Choose one or more of 'eventDate'"):
        read(archive("eventID recordedBy eventDate scientificName", rows))
    with pytest.raises(pt.InputError, match=r"2 record\(s\) have no eventID, the first in row 2"):
        read(archive("eventID locationID eventDate scientificName", rows.replace("1,,", "1,e1,")))


def test_columns_of_the_events(read):
    core = entry("core", "Event", "locationID", "e.csv")
    extension = entry("extension", "Occurrence", "scientificName", "o.csv")
    files = {"e.csv": "e1,L1\ne2,L1\ne3,L2\n", "o.csv": "e1,Aus bus\ne2,Cus dus\ne3,Aus bus\n"}
    content = zipped({"meta.xml": f"<archive>{core}{extension}</archive>", **files})
    assert found(read(content)[0]) == {"e1": {"Aus bus"}, "e2": {"Cus dus"}, "e3": {"Aus bus"}}
    survey, _ = read(content, columns={"sample": "locationID"})
    assert found(survey) == {"L1": {"Aus bus", "Cus dus"}, "L2": {"Aus bus"}}


def test_quantities_in_words(read):
    quantities = ["2-10", ">100", "many", "r", "7", "0", "none"]
    rows = "".join(f"{k},e1,sp{k},{text}\n" for k, text in enumerate(quantities))
    terms = "eventID scientificName organismQuantity"
    survey, _ = read(archive(terms, rows))
    assert found(survey) == {"e1": {"sp0", "sp1", "sp2", "sp3", "sp4"}}
    assert survey.total_count is None
    with pytest.raises(pt.InputError, match="no size to compare"):
        read(archive(terms, rows), min_count=5)
    with pytest.raises(pt.InputError, match="'not sampled' is not a count"):
        read(archive(terms, rows.replace("none", "not sampled")))


def test_either_quantity_can_mark_an_absence(read):
    rows = "1,e1,Aus bus,4,\n2,e1,Cus dus,,0\n3,e1,Eus fus,,2\n"
    survey, _ = read(archive("eventID scientificName individualCount organismQuantity", rows))
    assert found(survey) == {"e1": {"Aus bus", "Eus fus"}}


@pytest.mark.parametrize(
    "remarks", [('"pond', "", ""), ("", "", '"pond'), ('"a', 'b"', ""), ('"a', "", '"b')]
)
@pytest.mark.parametrize("place", [0, 1, 3])
def test_stray_quotes_between_tabs(read, remarks, place):
    rows = [["occurrenceID", "eventID", "scientificName"], *([f"o{k}", f"e{k}", f"sp{k}"] for k in range(3))]
    for row, remark in zip(rows, ["occurrenceRemarks", *remarks], strict=True):
        row.insert(place, remark)
    survey, _ = read("".join("\t".join(row) + "\n" for row in rows))
    assert found(survey) == {f"e{k}": {f"sp{k}"} for k in range(3)}


def test_quoted_cells_between_tabs_stay_whole(read):
    survey, advice = read('plot\tspecies\tnote\nA\toak\t"two\nlines"\nB\tash\t"a\ttab"\nC\tash\t"x"\n')
    assert list(survey.samples["note"]) == ["two lines", "a tab", "x"]
    assert not advice


@pytest.mark.parametrize("separator", [",", "\t"])
def test_very_long_cell(read, separator):
    limit = csv.field_size_limit()
    shape = '"POLYGON((' + "1 2, " * limit + '))"'
    rows = [
        ["eventID", "footprintWKT", "scientificName"],
        ["e1", "", "x"],
        ["e2", shape, "oak"],
        ["e3", "", "x"],
    ]
    survey, _ = read("".join(separator.join(row) + "\n" for row in rows))
    assert found(survey) == {"e1": {"x"}, "e2": {"oak"}, "e3": {"x"}}
    assert csv.field_size_limit() == limit
