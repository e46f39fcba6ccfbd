import runpy
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import pytrace as pt
from tests.outside import shared
from tests.surveys import fungi


@pytest.fixture
def serve(monkeypatch):
    """Starts a loopback server for a folder, and gives its address and the requests it gets."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    servers = []
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *arguments):
            requests.append(self.path)

    def start(folder):
        server = HTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder))
        servers.append(server)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        return f"http://127.0.0.1:{server.server_port}", requests

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


def test_fungi_is_downloaded_once(serve, tmp_path):
    address, requests = serve(shared("studies/fungi/original"))
    pt.datasets.fungi(address, cache=tmp_path)
    survey = pt.datasets.fungi(address, cache=tmp_path)
    assert len(requests) == 3
    xr.testing.assert_equal(survey.presence.reindex_like(fungi().presence), fungi().presence)
    pd.testing.assert_frame_equal(survey.samples, fungi().samples)
    pd.testing.assert_frame_equal(survey.taxonomy.loc[fungi().taxonomy.index], fungi().taxonomy)


def test_fungi_from_a_folder():
    assert pt.datasets.fungi(shared("studies/fungi/original")).n_presences == 9320


def test_a_missing_or_altered_file_is_refused(serve, tmp_path):
    (tmp_path / "mirror").mkdir()
    address, _ = serve(tmp_path / "mirror")
    with pytest.raises(pt.InputError, match="Cannot download"):
        pt.datasets.fungi(address, cache=tmp_path / "cache")
    (tmp_path / "mirror" / "fungi_binary.Rdata").write_text("something else")
    for source in (address, tmp_path / "mirror"):
        with pytest.raises(pt.InputError, match="hash differs"):
            pt.datasets.fungi(source, cache=tmp_path / "cache")
    assert not list((tmp_path / "cache").iterdir())


def test_the_script_makes_a_survey_like_the_demo(tmp_path):
    script = runpy.run_path(str(Path(__file__).parents[1] / "data" / "make_demo.py"))
    script["main"](tmp_path)
    made = pt.read_survey(tmp_path / "occurrences.csv", tmp_path / "samples.csv", tmp_path / "taxonomy.csv")
    shipped = pt.datasets.demo()
    assert list(made.taxonomy.columns) == list(shipped.taxonomy.columns)
    assert made.n_samples == shipped.n_samples
    assert made.n_species == pytest.approx(shipped.n_species, rel=0.25)
