import os
import shutil
import subprocess
from functools import cache

import pytest
from selenium import webdriver

import pytrace as pt
from tests.outside import unavailable
from tests.surveys import small, small_fit

SCRIPT = "<script>alert(1)</script>"
DOLLARS = "a$b$_c"


@cache
def awkward_fit():
    demo = pt.datasets.demo()
    first, second = demo.presence.sum("sample").to_series().nlargest(2).index
    names = {first: SCRIPT, second: DOLLARS}
    taxonomy = demo.taxonomy.rename(index=names).replace(demo.taxonomy["phylum"].mode()[0], SCRIPT)
    survey = pt.Survey(
        demo.presence.to_pandas().rename(columns=names), demo.samples.replace("Heath", DOLLARS), taxonomy
    )
    return pt.fit(survey, "~ site + week", seed=1)


def program(name):
    return shutil.which(name) or unavailable(f"{name} is not installed")


@pytest.fixture
def browser(monkeypatch):
    monkeypatch.setenv("SE_OFFLINE", "true")
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    flags = [
        "headless",
        "disable-gpu",
        "disable-dev-shm-usage",
        "disable-background-networking",
        "host-resolver-rules=MAP * ~NOTFOUND",
    ]
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    if is_root:
        flags.append("no-sandbox")
    for flag in flags:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as driver:
        driver.execute_cdp_cmd(
            "Network.emulateNetworkConditions",
            {"offline": True, "latency": 0, "downloadThroughput": 0, "uploadThroughput": 0},
        )
        yield driver


def test_the_report_works_offline_and_shows_names_as_text(browser, tmp_path):
    pt.report(awkward_fit(), tmp_path / "report.html")
    browser.get((tmp_path / "report.html").as_uri())

    def find(selector):
        return browser.find_elements("css selector", selector)

    def click(element):
        browser.execute_script("arguments[0].dispatchEvent(new Event('click'))", element)

    assert f"about {awkward_fit().discover().estimate.values[-1]:.0f} new species" in find("body")[0].text
    assert all(image.get_property("naturalWidth") for image in find("img"))
    for name in (SCRIPT, DOLLARS):
        find("#search")[0].clear()
        find("#search")[0].send_keys(name)
        assert [row.text for row in find("#species tbody td:first-child")] == [name]

    whole = find("#trail")[0].text
    click(next(path for path in find("#wheel path") if path.get_property("textContent").startswith(SCRIPT)))
    zoomed = find("#trail")[0].text
    assert SCRIPT in zoomed
    find("#group")[0].send_keys(DOLLARS)
    assert find("#trail")[0].text != zoomed
    find("#group option")[0].click()
    click(find("#wheel circle")[0])
    assert find("#trail")[0].text == whole
    assert browser.get_log("browser") == []


def test_krona_reads_the_text_format(tmp_path):
    files = pt.krona(awkward_fit(), tmp_path / "wheel.txt", by="site")
    total = sum(float(line.split("\t")[0]) for line in files[0].read_text().splitlines())
    assert total == pytest.approx(awkward_fit().predict().values.sum() / 132, rel=1e-4)
    subprocess.run(
        [program("ktImportText"), *files, "-o", tmp_path / "krona.html"], check=True, capture_output=True
    )
    page = (tmp_path / "krona.html").read_text()
    assert page.count("<dataset>") == 5
    root = page.split('<node name="all">')[1]
    first_value = root.split("<val>")[1].split("<")[0]
    assert float(first_value) == pytest.approx(total)


def test_a_column_that_cannot_split_the_curves_is_named(tmp_path):
    with pytest.warns(pt.TraceWarning, match="not split: 'stie'"):
        pt.report(small_fit(), tmp_path / "report.html", by="stie")


def test_a_baseline_is_not_called_trace(tmp_path):
    fit = pt.baselines.multivariate_probit(pt.Survey(small().presence), chains=2, seed=1)
    pt.report(fit, tmp_path / "report.html")
    assert "analysed with a multivariate probit model" in (tmp_path / "report.html").read_text()
