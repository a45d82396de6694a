"""Four sites that admit nothing and get out only through squid to port 443; the coordinator behind default nginx."""

import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w

import abnet
from tests.support.authority import certify
from tests.support.cases import ABSENT, CASES, case_arguments
from tests.support.namespaces import can_connect, inside, namespaces, start
from tests.support.network import ABNET, eventually
from tests.support.network import abnet as command

SITES = ["s0", "s1", "s2", "s3"]
HOSTS = {"hub": "10.78.0.1", "squid": "10.78.0.2"} | {name: f"10.78.0.{10 + i}" for i, name in enumerate(SITES)}
EDGES = [("s0", "s1"), ("s1", "s2"), ("s2", "s3"), ("s3", "s0"), ("s0", "s2")]
SQUID = """http_port 3128
acl tls port 443
http_access allow CONNECT tls
http_access deny all
dns_nameservers 127.0.0.1
pinger_enable off
pid_filename none
access_log none
cache_log /dev/null
"""


def rules(name):
    if name in SITES:
        return {"input": "drop", "output": f"ip daddr {HOSTS['squid']} tcp dport 3128 accept"}
    return {"input": "tcp dport 443 accept"} if name == "hub" else {}


def start_proxies(stack, folder):
    manual = (Path(__file__).parents[2] / "docs/deploying.md").read_text()
    server = re.search(r"```nginx\n(.*?)```", manual, re.DOTALL)[1].replace("/etc/ssl", str(folder))
    paths = "".join(
        f"{kind}_temp_path {folder}/{kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    main = f"daemon off; master_process off; pid {folder}/nginx.pid; events {{}}"
    (folder / "nginx.conf").write_text(f"{main} http {{ access_log off; {paths} {server} }}")
    (folder / "squid.conf").write_text(SQUID)
    start(stack, "hub", "nginx", "-e", "stderr", "-c", folder / "nginx.conf")
    start(stack, "squid", "squid", "-N", "-n", f"abnet{os.getpid()}", "-f", folder / "squid.conf")
    eventually(lambda: can_connect("s0", HOSTS["squid"], 3128))


@pytest.fixture(scope="module")
def consortium():
    if not (shutil.which("nginx") and shutil.which("squid")):
        pytest.skip("nginx and squid are not installed")
    with tempfile.TemporaryDirectory() as name, namespaces(HOSTS, rules) as stack:
        (folder := Path(name)).chmod(0o755)  # squid gives up root.
        certify(folder, "root"), certify(folder, "hub", "root", f"IP:{HOSTS['hub']}")
        start_proxies(stack, folder)
        entries = {
            name: {"identity": command("keygen", folder / name).stdout.strip()} for name in ("hub", "ana", *SITES)
        }
        network = {
            "edges": EDGES,
            "ca": "root.crt",
            "use_proxy_environment": True,
            "coordinator": entries["hub"] | {"url": f"https://{HOSTS['hub']}/abnet", "tls": "proxy"},
            "operators": {"ana": entries["ana"]},
            # The hospitals' own files have rare levels.
            "agents": {s: entries[s] | {"policy": {"min_level_count": 0, "min_cell_rows": 0}} for s in SITES},
        }
        (folder / "network.toml").write_text(tomli_w.dumps(network))
        variables = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
        variables["HTTPS_PROXY"] = f"http://{HOSTS['squid']}:3128"
        for name in entries:
            data = ["--data", folder / f"{name}.csv"] * (name in SITES)
            for path in data[1:]:
                path.write_text("a,b\n1,2\n")
            command("join", folder / "network.toml", folder / name, *data, check=True)
            if name != "ana":
                start(stack, name, *ABNET, "node" if data else "coordinator", folder / name, env=variables)

        def run(*words):
            words = inside("s0", *ABNET, *words, "--network", folder / "ana", "--json")
            return json.loads(subprocess.run(words, stdout=subprocess.PIPE, env=variables, timeout=600).stdout)

        yield {name: folder / f"{name}.csv" for name in SITES}, run


def test_the_firewalls_hold(consortium):
    assert not can_connect("s0", HOSTS["hub"], 443) and not can_connect("hub", HOSTS["s0"], 8600)
    assert can_connect("squid", HOSTS["hub"], 443)


@pytest.mark.skipif(not CASES, reason=ABSENT)
def test_heart_has_the_bits_of_direct_edges(consortium):
    (files, run), (paths, settings) = consortium, case_arguments("heart")
    for path, copy in zip(paths, files.values(), strict=True):
        shutil.copy(path, copy)
    words = CASES["heart"]["fit_arguments"].split()[4:]
    eventually(lambda: run("check", *words)["ok"])
    found, expected = run("fit", *words), abnet.fit(files, graph=EDGES, **settings)
    assert (found["coefficients"], found["covariance"]) == (expected.coefficients, expected.covariance)


def test_a_fit_of_800_columns_passes(consortium):
    (files, run), random = consortium, np.random.default_rng(0)
    x = random.standard_normal((4000, 800)).round(2)
    y = (x @ np.cos(np.arange(800)) + random.standard_normal(4000)).round(2)
    for i, path in enumerate(files.values()):
        pd.DataFrame(x[i::4]).add_prefix("x").assign(y=y[i::4]).to_csv(path, index=False)
    found = run("fit", "--target", "y", "--family", "linear")
    pooled = np.linalg.lstsq(np.column_stack([np.ones(4000), x]), y)[0]
    assert list((found["coefficients"] or {}).values()) == pytest.approx(pooled, abs=1e-8), found["message"]
