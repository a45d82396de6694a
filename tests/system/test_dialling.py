"""Mistakes in names, proxies, certificates and folders: each is named, and none gives a traceback."""

import asyncio
import os
import socket
import threading
import tomllib
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest
import tomli_w

from abnet.core.coordinator.running import AgentHealth, Deadlines
from abnet.web.addresses import Address
from abnet.web.client import Destination
from abnet.web.config import ClientConfig, ServiceConfig
from abnet.web.identity import Keys
from abnet.web.server import listen
from abnet_cli.deploy.certificates import issue
from node_service.direct_bodies import http_protocol
from node_service.stream import Stream
from tests.support.authority import certify, openssl
from tests.support.network import Network, abnet, eventually, free_port
from tests.support.tables import TRIANGLE, clinics
from tests.support.tap import Tap


@pytest.fixture
def refusing_proxy():
    class Refuse(BaseHTTPRequestHandler):
        def do_CONNECT(self):
            self.send_response_only(403, "Forbidden")
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Refuse) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://ana:secret@127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize(
    ("proxy", "status", "cause"),
    [
        ("refusing", 3, "does not connect to https://127.0.0.1"),
        ("http://127.0.0.1:1", 3, "Cannot connect to the proxy http://127.0.0.1:1: the connection is refused"),
        ("socks5://ana:secret@127.0.0.1:1", 2, "names a socks5 proxy"),
        ("http://[bad", 2, "HTTPS_PROXY is malformed"),
        ("http://ana:12/secret#?@x@127.0.0.1:1", 3, "Cannot connect to the proxy http://127.0.0.1:1:"),
        ("secret:secret://%zz é@127.0.0.1:1", 3, "Cannot connect to the proxy http://127.0.0.1:1:"),
        ("secret://secret@127.0.0.1:1", 2, "HTTPS_PROXY is malformed"),
        ("http://secret:12/secret", 2, "HTTPS_PROXY is malformed"),
        ("http://a..b:3128", 2, "HTTPS_PROXY is malformed"),
    ],
)
def test_a_proxys_failure_is_the_proxys(tmp_path, monkeypatch, cli, refusing_proxy, proxy, status, cause):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("HTTPS_PROXY", refusing_proxy if proxy == "refusing" else proxy)
    monkeypatch.setattr("abnet.web.operator._FIRST_CONTACT_S", 0)
    with Network(tmp_path, clinics(tmp_path), TRIANGLE, scheme="https", use_proxy_environment=True) as network:
        done = cli("check", "--network", network.operator)
    assert done.status == status and cause in done.err
    assert "secret" not in done.err and "No answer from the coordinator" not in done.err


def destination(url):
    return Destination(ClientConfig.checked({"private_network": True}), None, "north", url)


def test_an_unknown_name_does_not_read_like_a_refused_connection(monkeypatch):
    def trouble():
        async def get():
            async with httpx.AsyncClient(**to.client_options) as client:
                await client.get(to.url)

        to = destination(f"http://localhost:{free_port()}")
        with pytest.raises(httpx.ConnectError) as caught:
            asyncio.run(get())
        return to.trouble(caught.value)

    def unknown(*_, **__):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    assert "the connection is refused" in trouble()
    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    assert "not known to the DNS" in trouble()


def test_a_stream_passes_over_a_dead_first_address(monkeypatch):
    with socket.create_server(("127.0.0.1", 0), backlog=0) as dead, socket.create_server(("127.0.0.1", 0)) as alive:
        addresses = [(socket.AF_INET, socket.SOCK_STREAM, 6, "", s.getsockname()) for s in (dead, alive)]
        # With its one place taken, a listener leaves further connections unanswered.
        with socket.create_connection(dead.getsockname()):
            monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: addresses)

            async def post():
                (await Stream.open(destination("http://north.test"), "/frames", {})).abort()

            asyncio.run(post())
        alive.settimeout(1)
        alive.accept()[0].close()


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="this machine has no IPv6")
def test_the_default_bind_takes_both_kinds_of_address():
    address = ServiceConfig.checked({"url": f"https://north.test:{free_port()}"}).bind_address
    with listen(Address(*address), "north") as listener:
        assert not listener.getsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY)
        socket.create_connection(("127.0.0.1", address.port)).close()


@pytest.mark.parametrize("ca", ["root", "middle"])
def test_a_plain_root_or_an_intermediate_is_a_ca_and_a_near_expiry_is_warned_of(tmp_path, cli, ca):
    agents = clinics(tmp_path)
    certify(tmp_path, "root"), certify(tmp_path, "middle", "root")
    agents["south"] |= certify(tmp_path, "own", ca, "IP:127.0.0.1", days=20)
    with Network(tmp_path, agents, TRIANGLE, scheme="https", ca=f"{ca}.crt").up() as network:
        done = cli("check", "--network", network.operator, "--transport", "stream")
        assert done.status == 0 and done.err.count("The certificate of agent south expires on") == 1
        assert "abnet_certificate_expiry_timestamp_seconds" in network.request("north", "GET", "/metrics").text


def test_an_expired_certificate_and_an_unwritable_state_folder_fail_the_check(tmp_path, cli):
    with Network(tmp_path, clinics(tmp_path), TRIANGLE, scheme="https") as network:
        home = network.home("south")
        for name, pem in zip(("tls.crt", "tls.key"), issue(Keys.load(home), ["127.0.0.1"], days=0), strict=True):
            (home / name).write_bytes(pem)
        (network.home("east") / "state").mkdir()
        (network.home("east") / "state/checkpoints").write_text("")
        network.start()
        eventually(lambda: all(agent["healthy"] for agent in network.get("/v1/agents")))
        done = cli("check", "--network", network.operator)
        assert httpx.get(network.url("south") + "/readyz", verify=False, trust_env=False).status_code == 503
    assert done.status == 3 and "The certificate of agent south expired on" in done.err
    assert "certificate has expired" in done.err and "Agent east cannot keep its state" in done.err
    assert "space" not in done.err


def test_a_key_with_a_passphrase_is_named(tmp_path):
    with Network(tmp_path, clinics(tmp_path), TRIANGLE, scheme="https") as network:
        openssl(network.home("north"), "pkey -in tls.key -aes128 -passout pass:hush -out locked.key")
        (network.home("north") / "locked.key").rename(network.home("north") / "tls.key")
        done = abnet("node", network.home("north"))
    assert done.returncode == 2 and "has a passphrase" in done.stderr


def test_under_a_prefix_the_docs_need_no_other_host_and_kubernetes_names_are_admitted(tmp_path):
    with Network(tmp_path, clinics(tmp_path, ["north"]), []) as network:
        path = network.home("coordinator") / "coordinator.toml"
        path.write_text(tomli_w.dumps(tomllib.loads(path.read_text()) | {"url": "http://hub:8000/abnet"}))
        network.up()
        for prefix in ("", "/abnet"):
            assert "//" not in network.request("coordinator", "GET", f"{prefix}/docs", {}).text
            assert (
                "SwaggerUIBundle"
                in network.request("coordinator", "GET", f"{prefix}/docs/swagger-ui-bundle.js", {}).text
            )
        assert network.get("/abnet/openapi.json")["servers"] == [{"url": "/abnet"}]
        for host, status in (
            ("hub.study.svc", 200),
            ("hub.study.svc.cluster.local:8000", 200),
            ("hub.evil.example", 403),
        ):
            assert network.request("coordinator", "GET", "/docs", {"Host": host}).status_code == status


def test_a_refused_answer_fails_its_run_with_the_cause_and_wedges_nobody(tmp_path):
    with Network(tmp_path, clinics(tmp_path), TRIANGLE, lambda name, port: Tap(port)).up() as network:
        tap = network.taps["coordinator"]
        tap.alter = lambda data: data.replace(b'"share":[', b'"share":{')
        assert "Its answer cannot be delivered" in network.fit(target="sick")["message"]
        tap.alter = lambda data: tap.cut() or b"" if b'"share":' in data else data
        message = network.fit(target="sick", deadline_s=1)["message"]
        assert "an answer through" in message and "broke" in message
        tap.alter = lambda data: data
        assert network.fit(target="sick")["status"] == "converged"


def test_a_busy_local_agent_is_not_called_absent():
    agents = {"north": AgentHealth(3.0, "http://127.0.0.1:1", is_supervised=True, heard_s=0.0)}
    assert "Check" not in Deadlines(60, 3600, 0, 0).stall(agents, ["north"], 9.0).message


def test_another_uvicorn_falls_back_on_its_own_protocol(monkeypatch):
    assert http_protocol() != "auto"
    monkeypatch.delattr("uvicorn.protocols.http.httptools_impl.HttpToolsProtocol.on_body")
    assert http_protocol() == "auto"
