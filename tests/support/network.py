"""Standing networks of real processes on loopback, driven as a user would drive them."""

import io
import json
import os
import random
import socket
import ssl
import subprocess
import sys
import time
from contextlib import redirect_stderr
from pathlib import Path

import httpx
import tomli_w

from abnet_cli.main import run

ABNET = [sys.executable, "-m", "abnet_cli"]
_given_out = set()


def abnet(*words, timeout_s=180, **options):
    return subprocess.run([*ABNET, *map(str, words)], capture_output=True, text=True, timeout=timeout_s, **options)


def fitted(*words, **options):
    done = abnet(*words, "--json", **options)
    assert done.stdout, done.stderr
    return json.loads(done.stdout)


def free_port():
    """Below the range that the kernel hands out, so that it stays free while its service is down."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 10
    for port in random.Random().sample(range(20_000 + 1000 * worker, 21_000 + 1000 * worker), 1000):
        with socket.socket() as probe:
            if port not in _given_out and probe.connect_ex(("127.0.0.1", port)):
                _given_out.add(port)
                return port
    raise RuntimeError("no free port")


def eventually(condition, timeout_s=60, every_s=0.05):
    deadline_s = time.monotonic() + timeout_s
    while time.monotonic() < deadline_s:
        try:
            if value := condition():
                return value
        except httpx.TransportError:
            pass
        time.sleep(every_s)
    raise AssertionError(f"still not so after {timeout_s} s")


class Network:
    """`agents` has each agent's table in network.toml, less its url. `tap` makes a tap in front of a port.

    `code` is a folder with another version of abnet, which then writes the folders and runs the services.
    Agents in `outbound` have no url.
    """

    def __init__(
        self, folder, agents, edges, tap=None, scheme="http", coordinator=None, code=None, outbound=(), **settings
    ):
        self.folder, self.out = Path(folder), Path(folder) / "out"
        self.names, self.code, self.outbound = list(agents), code, outbound
        self.ports = {name: free_port() for name in ["coordinator", *agents]}
        self.taps = {name: made for name, port in self.ports.items() if tap and (made := tap(name, port))}
        self.scheme, self.processes, self._http = scheme, {}, None

        def endpoint(name):
            port = self.taps[name].port if name in self.taps else self.ports[name]
            url = {} if name in outbound else {"url": f"{scheme}://127.0.0.1:{port}"}
            return url | {"bind": f"127.0.0.1:{self.ports[name]}"}

        described = {
            "edges": [list(edge) for edge in edges],
            **settings,
            "coordinator": endpoint("coordinator") | (coordinator or {}),
            "agents": {name: endpoint(name) | table for name, table in agents.items()},
        }
        (self.folder / "network.toml").write_text(tomli_w.dumps(described))
        words = ["init", str(self.folder / "network.toml"), "--out", str(self.out)]
        if code:
            abnet(*words, cwd=code, check=True)
        else:
            with redirect_stderr(io.StringIO()) as messages:
                assert run(words) == 0, messages.getvalue()
        self.operator = self.out / "operator"

    def home(self, name):
        return self.out / name if name == "coordinator" else self.out / "agents" / name

    def token(self, name):
        return ((self.operator if name == "coordinator" else self.home(name)) / "token").read_text().strip()

    def log(self, name):
        return (self.folder / f"{self.ports.get(name, name)}.log").read_text()

    def _spawn(self, name, words, **options):
        options.setdefault("cwd", self.code)
        with open(self.folder / f"{self.ports.get(name, name)}.log", "a") as log:
            self.processes[name] = subprocess.Popen([*ABNET, *map(str, words)], stdout=log, stderr=log, **options)

    def start(self, *names, **options):
        for name in names or self.ports:
            self._spawn(name, ["coordinator" if name == "coordinator" else "node", self.home(name)], **options)
        return self

    def up(self, *words):
        """All under one `abnet up`, which is quicker if none is to be killed."""
        self._spawn("up", ["up", self.out, *words])
        return self.ready()

    def ready(self):
        try:
            eventually(lambda: all(self.request(name, "GET", "/readyz").is_success for name in self.ports))
        except AssertionError:
            self.kill()
            raise
        return self

    def kill(self, *names):
        for name in names or list(self.processes):
            process = self.processes.pop(name)
            process.kill()
            process.wait()

    def url(self, name):
        return f"{'http' if name in self.outbound else self.scheme}://127.0.0.1:{self.ports[name]}"

    def request(self, name, method, path, headers=None, **options):
        if self._http is None:
            trusted = ssl.create_default_context(cafile=self.operator / "ca.crt") if self.scheme == "https" else False
            if trusted:
                trusted.verify_flags = ssl.VERIFY_X509_PARTIAL_CHAIN
            self._http = httpx.Client(verify=trusted, trust_env=False, timeout=30)
        headers = {"Authorization": f"Bearer {self.token(name)}"} if headers is None else headers
        return self._http.request(method, self.url(name) + path, headers=headers, **options)

    def get(self, path, name="coordinator"):
        return self.request(name, "GET", path).raise_for_status().json()

    def submit(self, **settings):
        return self.request("coordinator", "POST", "/v1/runs", json=settings).raise_for_status().json()["id"]

    def when(self, run, condition, timeout_s=120):
        return eventually(lambda: condition(found := self.get(f"/v1/runs/{run}?wait_s=0.2")) and found, timeout_s, 0.01)

    def finished(self, run, timeout_s=120):
        return self.when(run, lambda found: found["status"] not in ("waiting", "running"), timeout_s)

    def fit(self, **settings):
        return self.finished(self.submit(**settings), 600)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        for tap in self.taps.values():
            tap.close()
        if self._http:
            self._http.close()
