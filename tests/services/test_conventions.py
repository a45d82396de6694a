"""What monitors, proxies, schema validators and YAML readers expect."""

import json
import re
from pathlib import Path

import jsonschema
import pytest
import yaml

from abnet.web.proxies import proxy_for
from abnet_cli.deploy.containers import as_yaml
from tests.support.network import Network, abnet
from tests.support.tables import clinics

DOCS = Path(__file__).parents[2] / "docs"


def test_routes_answer_as_their_clients_expect(tmp_path):
    with Network(tmp_path, clinics(tmp_path, ["north"]), []).up() as network:
        for name in ("coordinator", "north"):
            assert network.request(name, "HEAD", "/healthz", {}).status_code == 200
        assert network.get(f"/v1/runs/{network.submit(target='sick')}?wait_s=600")["status"] == "converged"
        document = network.get("/openapi.json")
    body = document["paths"]["/v1/runs"]["post"]["requestBody"]["content"]["application/json"]["schema"]
    shown = re.findall(r"-d '(\{.*?\})' \S*/v1/runs\b(?!/)", "".join(page.read_text() for page in DOCS.glob("*.md")))
    assert shown
    for given in (*map(json.loads, shown), {}, {"analysis": "describe"}, {"analysis": "validate", "target": "y"}):
        jsonschema.validate(given, body | {"components": document["components"]})


@pytest.mark.parametrize(
    ("host", "is_direct"), [("10.1.2.3", True), ("11.1.2.3", False), ("[fd00::5]", True), ("ten.example", False)]
)
def test_no_proxy_takes_ranges(monkeypatch, host, is_direct):
    monkeypatch.setenv("https_proxy", "http://127.0.0.1:3128")
    monkeypatch.setenv("no_proxy", "localhost, 10.0.0.0/8,fd00::/8")
    assert (proxy_for(f"https://{host}:8001") is None) == is_direct


@pytest.mark.parametrize("revision", ["1234567890e12345", "0123456789012389", "0b10101010101010"])
def test_a_hash_that_looks_like_a_number_is_quoted(revision):
    text = as_yaml([{"revision": revision}])
    assert f"'{revision}'" in text and yaml.safe_load(text) == {"revision": revision}


def test_an_analysis_that_fits_nothing_hides_the_solvers_options(cli, tmp_path):
    shown = {name: "--step-size" in abnet(name, "--help").stdout for name in ("describe", "survival", "validate")}
    assert shown == {"describe": False, "survival": False, "validate": True}
    assert cli("describe", clinics(tmp_path)["north"]["data"], "--simulate", "--step-size", 1).status == 0
