"""Credentials, TLS, limits, and what the coordinator gets to see."""

import json
import os
import re
import shutil
import ssl
import subprocess
import sys
import threading
import tomllib
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from abnet.base.arrays import unpack
from abnet.base.fixed import from_fixed
from abnet.core.protocol import masking
from abnet.core.protocol.frames import HEADER, PROTOCOL, ROUND
from abnet.core.protocol.messages import Report
from abnet.web.client import INTERNAL
from tests.support.authority import certify
from tests.support.network import Network, abnet, eventually, free_port
from tests.support.tables import TRIANGLE, clinic, clinics
from tests.support.tap import Tap

FRAMES, REPORT = f"{INTERNAL}/frames", f"{INTERNAL}/report"
OPEN = {"/healthz", "/readyz"}


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    with Network(folder, clinics(folder), TRIANGLE, scheme="https").up("--log-format", "json") as running:
        yield running


def credentials(network):
    found = {"operator": network.token("coordinator"), "stranger": "0" * 64, "empty": "x"}
    for name in network.names:
        secrets = tomllib.loads((network.home(name) / "secrets.toml").read_text())
        found |= {f"{name} owner": network.token(name), f"{name} to coordinator": secrets["coordinator"]}
        found |= {f"{name} to {receiver}": token for receiver, token in secrets["receivers"].items()}
        found |= {f"digest of {sender} at {name}": digest for sender, digest in secrets["senders"].items()}
    return found


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def test_a_full_run_over_tls_logs_no_secret(network, cli):
    assert cli("fit", "--network", network.operator, "--target", "sick", "--json").json["status"] == "converged"
    log = network.log("up")
    assert {json.loads(line)["service"] for line in log.splitlines()} == set(network.ports)
    assert not re.search("[0-9a-f]{64}", log)


@pytest.mark.parametrize(
    ("service", "owner", "internal", "peers"),
    [
        ("coordinator", "operator", REPORT, {"north to coordinator", "south to coordinator", "east to coordinator"}),
        ("south", "south owner", FRAMES, {"north to south"}),
    ],
)
def test_every_route_admits_only_its_own_credentials(network, service, owner, internal, peers):
    paths = network.get("/openapi.json", service)["paths"]
    routes = [(method.upper(), path.replace("{id}", "0")) for path in paths.keys() - OPEN for method in paths[path]]
    assert len(routes) == (12 if service == "coordinator" else 4)
    for method, path in [*routes, ("POST", internal)]:
        statuses = {
            who: network.request(service, method, path, bearer(t)).status_code
            for who, t in credentials(network).items()
        }
        admitted = {who for who, status in statuses.items() if status not in (401, 403)}
        assert admitted == (peers if path == internal else {owner}), (method, path)
        assert network.request(service, method, path, {}).status_code == 401
    assert all(network.request(service, "GET", path, {}).is_success for path in OPEN)


def test_a_page_from_another_origin_is_refused(network):
    token = bearer(network.token("coordinator"))
    for hostile in ({"Origin": "https://elsewhere.example"}, {"Origin": "null"}, {"Host": "elsewhere.example"}):
        for method in ("GET", "POST", "OPTIONS"):
            response = network.request("coordinator", method, "/v1/runs", token | hostile)
            assert response.status_code == 403 and "access-control-allow-origin" not in response.headers
    assert network.request("coordinator", "GET", "/v1/runs", token | {"Origin": network.url("coordinator")}).is_success


def test_a_wrong_ca_is_refused_in_plain_words(network, tmp_path, cli):
    shutil.copytree(network.operator, tmp_path / "operator")
    shutil.copy(certify(tmp_path, "other")["certificate"], tmp_path / "operator/ca.crt")
    done = cli("fit", "--network", tmp_path / "operator", "--target", "sick")
    assert done.status == 3 and "is not trusted" in done.err and "same CA" in done.err


def test_a_site_may_bring_its_own_certificate(tmp_path, cli):
    agents, _ = clinics(tmp_path, ["north", "south"]), certify(tmp_path, "root")
    agents["north"] |= certify(tmp_path, "own", "root", "IP:127.0.0.1")
    with Network(
        tmp_path, agents, [("north", "south"), ("south", "north")], scheme="https", ca="root.crt"
    ).up() as network:
        assert cli("check", "--network", network.operator).status == 0
        assert ssl.get_server_certificate(("127.0.0.1", network.ports["north"])) == (tmp_path / "own.crt").read_text()


def test_bad_frames_and_bodies_are_refused_and_change_nothing(network):
    settings = {"target": "sick", "tol": 0, "max_rounds": 30, "window": 1}
    expected, run = network.fit(**settings)["coefficients"], network.submit(**settings)
    edge = bearer(credentials(network)["north to south"])
    whole = HEADER.pack(b"AB", PROTOCOL, ROUND, 8, b"attempt!", 1) + bytes(8)
    for body, status in [
        (whole, 409),
        (whole[:-1], 400),
        (b"{}" * 20, 400),
        (HEADER.pack(b"AB", 9, ROUND, 0, b"attempt!", 1), 400),
        (HEADER.pack(b"AB", PROTOCOL, ROUND, 2**32 - 1, b"attempt!", 1), 400),
    ]:
        assert network.request("south", "POST", FRAMES, edge, content=body).status_code == status
    for version, older in ((1, "north"), (9, "south")):
        assert f"Upgrade agent {older}" in network.request("south", "POST", f"/internal/v{version}/frames", edge).text
    agent = bearer(credentials(network)["north to coordinator"])
    assert network.request("coordinator", "POST", REPORT, agent, content=b'{"boot": 1').status_code == 422
    for body in (bytes(5 * 2**20), iter([bytes(2**20)] * 5)):
        assert network.request("coordinator", "POST", "/v1/runs", content=body).status_code == 413
    assert network.finished(run)["coefficients"] == expected


@pytest.mark.parametrize("service", ["coordinator", "east"])
def test_schemathesis_finds_no_server_error(network, service, tmp_path):
    words = [sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()", "run"]
    words += [network.url(service) + "/openapi.json", "--tls-verify", network.operator / "ca.crt", "--seed", "1"]
    words += ["--header", f"Authorization: Bearer {network.token(service)}", "--max-examples", "15"]
    words += ["--checks", "not_a_server_error,response_schema_conformance", "--phases", "examples,fuzzing"]
    done = subprocess.run(words, capture_output=True, text=True, cwd=tmp_path, timeout=240)
    assert done.returncode == 0, done.stdout[-3000:]
    assert "Traceback" not in network.log("up")


def test_a_service_needs_credentials_and_off_loopback_tls(tmp_path):
    with Network(tmp_path, clinics(tmp_path), TRIANGLE) as network:
        done = abnet("node", network.home("north"), "--bind", f"0.0.0.0:{free_port()}")
        assert done.returncode == 2 and "without TLS" in done.stderr
        (network.home("north") / "token").write_text("\n")
        done = abnet("node", network.home("north"))
        assert done.returncode == 2 and "does not hold a credential" in done.stderr


@pytest.mark.parametrize("opt_in", [False, True])
def test_a_redirect_is_not_followed_and_a_proxy_is_used_only_if_asked(tmp_path, opt_in):
    asked = []

    class Redirect(BaseHTTPRequestHandler):
        def do_POST(self):
            asked.append(self.path)
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response_only(307)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    with Network(tmp_path, clinics(tmp_path), TRIANGLE, use_proxy_environment=opt_in) as network:
        server = HTTPServer(("127.0.0.1", network.ports["coordinator"]), Redirect)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        network.start("north", env=os.environ | {"http_proxy": network.url("coordinator"), "no_proxy": ""})
        eventually(lambda: "redirect, which is never followed" in network.log("north"))
        server.shutdown()
        server.server_close()
    assert set(asked) == {network.url("coordinator") * opt_in + REPORT}  # A proxy is given the whole URL.


def test_the_coordinator_receives_no_sites_own_vector_or_matrix(tmp_path):
    def tap(name, port):
        return Tap(port, record=True) if name == "coordinator" else None

    with Network(tmp_path, clinics(tmp_path), TRIANGLE, tap).up() as network:
        settings = {"target": "sick", "features": ["age", "dose"], "precondition": "none", "max_rounds": 40}
        network.fit(**settings)
        private = [value for name in network.names for key in "xy" for value in network.get("/v1/state", name)[key]]
        network.fit(target="sick")
        wire = b"".join(network.taps["coordinator"].recorded)
    reports = [unpack(Report, body) for body in bodies_of_reports(wire)]
    answers = [(report.attempt, report.serial, report.answer) for report in reports if report.answer]
    sent_fields = {field for *_, answer in answers for field in answer.model_fields_set}
    plain_fields = {"overflowed", "profile", "checkpoints", "residuals", "curvature_range", "distance", "is_narrow"}
    assert sent_fields - plain_fields == {"share"}

    pooled_hessian = 0
    for seed in range(3):
        table = clinic(seed=seed)
        x = np.column_stack([np.ones(90), table["age"], table["dose"]])
        pooled_hessian += x.T @ x / 4
        private += [*x.mean(axis=0)[1:], *(x.T @ x / 4)[1:, 2], *(x.T @ (0.5 - (table["sick"] == "yes")))[2:]]

    def holds(values, wanted):
        return np.isclose(np.array(values)[:, None], wanted, rtol=1e-9, atol=0).any()

    shares, in_clear = defaultdict(dict), [float(text) for text in re.findall(rb"[:,\[](-?\d+\.\d+(?:e-?\d+)?)", wire)]
    for attempt, serial, answer in answers:
        if answer.residuals is not None:
            assert answer.residuals.shape[1] == 4
            in_clear += answer.residuals.ravel().tolist()
        if answer.share:
            shares[attempt, serial][bytes(answer.share)] = answer
            assert np.mean(np.frombuffer(answer.share, "<u4") == 0) < 0.01, "a share is not noise"
    assert not holds(in_clear, private)
    # The same search does find the pooled Hessian once the shares are added up.
    totals = np.concatenate([from_fixed(total_of(list(parts.values()))) for parts in shares.values()])
    assert holds(totals, pooled_hessian[1, 2])
    assert not holds(totals, private)


def bodies_of_reports(wire):
    heads = re.finditer(rb"(?is)POST /internal/v\d+/report .*?content-length: (\d+).*?\r\n\r\n", wire)
    return [wire[head.end() : head.end() + int(head[1])] for head in heads]


def total_of(answers):
    return (masking.unmask_narrow if answers[0].is_narrow else masking.unmask)([answer.share for answer in answers])
