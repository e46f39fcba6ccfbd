"""The parts of Darwin Core that the real files lack."""

import zipfile

import pytrace as pt
from tests.surveys import advice_from


def test_darwin_core_archive(tmp_path):
    term = "http://rs.tdwg.org/dwc/terms/"
    with zipfile.ZipFile(tmp_path / "dwca.zip", "w") as archive:
        archive.writestr(
            "meta.xml",
            f"""<archive xmlns="http://rs.tdwg.org/dwc/text/">
            <core rowType="{term}Event" fieldsTerminatedBy="\\t" fieldsEnclosedBy="" ignoreHeaderLines="1">
              <files><location>e.txt</location></files><id index="0"/>
              <field index="1" term="{term}parentEventID"/><field index="2" term="{term}habitat"/></core>
            <extension rowType="{term}Occurrence"><files><location>o.txt</location></files><coreid index="0"/>
              <field index="1" term="{term}scientificName"/>
              <field index="2" term="{term}occurrenceStatus" default="present"/>
            </extension></archive>""",
        )
        archive.writestr("e.txt", 'a\tb\tc\ntrip\t\t"bog\ne1\ttrip\t\ne2\ttrip\tfen\ne3\ttrip\t\n')
        archive.writestr(
            "o.txt", 'e1,"Aus bus L., 1758",\ne2,"Aus bus L., 1758",absent\ne2,Cus dus,PRESENT\n'
        )
    survey, advice = advice_from(pt.read_survey, tmp_path / "dwca.zip")
    assert survey.presence.values.tolist() == [[1, 0], [0, 1], [0, 0]]
    assert survey.samples["habitat"].to_dict() == {"e1": '"bog', "e2": "fen", "e3": '"bog'}
    assert "only group other events" in advice
