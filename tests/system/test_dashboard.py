"""The dashboard in a real Chromium, with markup in the names."""

import json
import shutil
from contextlib import contextmanager

import pytest
import tomli_w
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

import abnet
from abnet.stats import FAMILIES
from tests.support.network import Network, eventually
from tests.support.tables import clinic, clinics

pytestmark = pytest.mark.skipif(not shutil.which("chromedriver"), reason="Chromium and its driver are not installed")
AGENT, COLUMN = "<img src=x onerror=alert(1)>", "<b>dose</b><script>alert(2)</script>"


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dashboard")
    agents = clinics(folder, ["north", AGENT])
    for seed, table in enumerate(agents.values()):
        clinic(seed=seed).rename(columns={"dose": COLUMN}).to_csv(table["data"], index=False)
    with Network(folder, agents, [("north", AGENT), (AGENT, "north")]).start().ready() as running:
        yield running


class Page:
    def __init__(self, driver):
        self.driver = driver

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        return self.driver.execute_script(
            "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector
        )

    def shows(self, selector, text):
        try:
            eventually(lambda: any(text in found for found in self.texts(selector)), 60)
        except AssertionError:
            pytest.fail(f"{selector} shows {self.texts(selector)}, and the page's trouble is {self.texts('#trouble')}")

    def start_run(self, **fields):
        if not self.find("#run-dialog").is_displayed():
            self.find("#new-run").click()
        self.driver.execute_script("document.getElementById('run-form').reset()")
        eventually(lambda: "dgd" in self.texts("[name=algorithm] option"))
        for name, value in fields.items():
            self.find(f"[name={name}]").send_keys(value)
        self.find("#run-form .primary").click()


@contextmanager
def signed_in(network):
    options = webdriver.ChromeOptions()
    for flag in ("headless", "no-sandbox", "window-size=1280,1000", "disable-background-networking"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")  # Offline.
    options.add_experimental_option("prefs", {"download.default_directory": str(network.folder)})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        driver.get(network.url("coordinator"))
        page = Page(driver)
        for token, then in (
            ("wrong", ("#token-error", "did not accept")),
            (network.token("coordinator"), ("#health", "2 of 2")),
        ):
            eventually(page.find("#token-dialog").is_displayed)
            page.find("[name=token]").send_keys(token + "\n")
            page.shows(*then)
        yield page


@pytest.fixture(scope="module")
def page(network):
    with signed_in(network) as opened:
        yield opened


def test_a_run_is_started_shown_and_downloaded_and_names_stay_text(network, page):
    page.start_run(target="sick", more='{"tolerance": 1}')
    page.shows("#run-error", 'no setting "tolerance"')
    page.shows("#columns button", COLUMN)
    assert page.texts("[name=family] option") == list(FAMILIES)
    page.start_run(formula=f"sick ~ log(age) + `{COLUMN}` * city")
    page.shows("#status", "converged")
    page.shows("#coefficients th", "Odds ratio")
    page.shows("#choices", "The event is sick = yes.")
    assert len(page.texts("#coefficients td svg circle")) == 6
    page.shows("#coefficients td", COLUMN)
    page.shows("#coefficients th", "95% interval")
    page.shows("#graph title", AGENT)
    page.shows("#chart .legendtext", "tracker")
    assert len(page.texts("#graph .edge")) == 2
    assert page.texts("main img, main b, main script") == []
    assert page.driver.execute_script("return document.getElementById('chart').layout.yaxis.type") == "log"
    page.find("#download-result").click()
    (saved,) = eventually(lambda: list(network.folder.glob("result-*.json")))
    assert COLUMN in eventually(lambda: json.loads(saved.read_text() or "{}").get("coefficients"))


def test_the_other_analyses_are_started_and_shown(page):
    page.start_run(analysis="describe", by="sick", variables=f"age, city, {COLUMN}")
    page.shows("#findings td", f"{COLUMN}, mean (SD)")
    page.start_run(analysis="survival", formula="Surv(age, sick) ~ city", interval="5")
    page.shows("#findings .legendtext", "Genève")
    page.start_run(analysis="validate", formula="sick ~ age", folds="3")
    page.shows("#findings figcaption", "ROC curve")
    assert page.texts("main img, main b, main script") == []


def test_a_traced_run_is_stepped_and_an_agent_and_an_edge_show_their_numbers(network, page):
    page.start_run(target="sick", trace=" ", paused=" ")
    page.shows("#trace-at", "Round 0")
    page.find("#step-rounds").clear()
    page.find("#step-rounds").send_keys("4")
    page.find("#step").click()
    page.shows("#trace-at", "Round 4")
    page.shows("#status", "paused")
    page.shows("#trace-y .legendtext", AGENT)
    page.find("#trace-round").send_keys(Keys.ARROW_LEFT)
    page.shows("#trace-at", "Round 3")
    state = network.get("/v1/state?round=3", AGENT)

    def shows_numbers(title, numbers):
        page.shows("#trace-chosen", title)
        for column, field in enumerate("xy", 2):
            shown = map(float, page.texts(f"#trace-numbers td:nth-child({column})"))
            assert list(shown) == pytest.approx(numbers[field], rel=1e-7)

    page.find("#graph .agent:last-child .round").click()
    shows_numbers(f"Agent {AGENT}", state)
    page.find("#graph .link:nth-of-type(2)").send_keys(Keys.ENTER)
    shows_numbers(f"Edge {AGENT} → north", state["sent"]["north"])
    page.find("#resume").click()
    page.shows("#status", "converged")
    assert page.texts("main img, main b, main script") == []


def test_a_report_draws_its_figures_offline(network, page, tmp_path):
    analyses = {
        "main": {"formula": f"sick ~ `{COLUMN}`"},
        "curves": {"analysis": "survival", "formula": "Surv(age, sick) ~ .site"},
    }
    (tmp_path / "study.toml").write_text(tomli_w.dumps({"analyses": analyses}))
    abnet.connect(network.operator).run_study(tmp_path / "study.toml", out=tmp_path)
    page.driver.get((tmp_path / "index.html").as_uri())
    page.shows(".ytick", COLUMN)
    page.shows(".legendtext", AGENT)
    assert page.texts("img, b") == []
    page.driver.get(network.url("coordinator"))
    page.shows("#health", "2 of 2")


def test_a_long_run_is_thinned_and_an_agent_that_is_down_is_named(network, page):
    page.start_run(target="sick", more='{"tol": 0, "max_rounds": 10000000}')

    def drawn():
        return page.driver.execute_script("return document.getElementById('chart').data?.[0]?.x ?? [0]")

    eventually(lambda: drawn()[-1] > 10_000, 120)
    assert len(drawn()) <= 1502
    page.find("#pause").click()
    page.shows("#status", "paused")
    eventually(lambda: f"round {drawn()[-1]}." in page.texts("#message")[0])
    page.find("#resume").click()
    page.shows("#status", "running")
    network.kill(AGENT)
    page.shows("#message", f"Waiting for {AGENT}")
    page.shows("#graph .agent.bad", "down")
    page.shows("#health", "1 of 2")
    page.find("#cancel").click()
    page.shows("#status", "cancelled")
    assert page.texts("main img") == []
    assert [entry for entry in page.driver.get_log("browser") if entry["source"] != "network"] == []
    network.kill("coordinator")
    page.shows("#trouble", "does not answer")
    page.shows("#health", "unknown")
    assert page.texts("#graph .round") == ["?", "?"] and not page.texts("#shares td")


SLOW = """
import time

def make(delay_s):
    return 2, lambda x: time.sleep(delay_s) or x * [1, 3] - delay_s
"""


def test_methods_are_compared_on_objectives_and_the_slow_agent_shows(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    agents = {name: {"objective": "slow:make", "options": {"delay_s": s}} for name, s in (("quick", 0), ("slow", 0.01))}
    with Network(tmp_path, agents, [], graph="ring").up() as network, signed_in(network) as page:
        page.find("#new-run").click()
        assert page.texts("#run-form label")[1:4] == ["Step", "Tolerance", "Rounds, at most"]
        assert not page.find("[name=formula]").is_displayed()
        for count, method in enumerate(("push-diging", "dgd"), 1):
            page.start_run(algorithm=method, step_size="0.1", tol="0", max_rounds="60")
            eventually(lambda count=count: page.texts("#runs .pill") == ["round limit"] * count)
        settings = network.get(f"/v1/runs/{network.get('/v1/runs')[0]['id']}")["settings"]
        assert [settings[name] for name in ("algorithm", "step_size", "tol", "max_rounds")] == ["dgd", 0.1, 0, 60]
        page.find("#runs tr:last-child input").click()
        page.shows("#chart .legendtext", "push-diging (")
        page.shows("#chart .legendtext", "dgd (")
        first, _, computing, _, second, _, _, waiting = page.texts("#shares td")
        assert (first, second) == ("slow", "quick") and min(int(computing[:-1]), int(waiting[:-1])) > 50
