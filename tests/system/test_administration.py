"""What a site's administrator meets: the clock, the proxy and curl."""

import glob
import os
import shutil
import subprocess

import pytest

from tests.support.authority import certify
from tests.support.inspecting_proxy import inspecting_proxy
from tests.support.network import Network, abnet, eventually
from tests.support.tables import TRIANGLE, clinics

FAKETIME = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
needs_faketime = pytest.mark.skipif(not FAKETIME, reason="faketime is not installed")


def clock(shift):
    return os.environ | {"LD_PRELOAD": FAKETIME[0], "FAKETIME": shift, "FAKETIME_DONT_FAKE_MONOTONIC": "1"}


@needs_faketime
@pytest.mark.parametrize(
    ("shift", "words", "status"),
    [("-5d", "5 days behind", 0), ("-90d", "90 days behind", 3), ("+900d", "900 days ahead", 3)],
)
def test_a_wrong_clock_is_named_at_the_site_and_by_check(tmp_path, cli, shift, words, status):
    with Network(tmp_path, clinics(tmp_path), TRIANGLE, scheme="https", outbound=["south"]) as network:
        network.start("coordinator", "north", "east").start("south", env=clock(shift))
        eventually(lambda: f"The clock of this machine is {words}" in network.log("south"))
        eventually(lambda: network.get("/v1/agents")[0]["healthy"] and network.get("/v1/agents")[2]["healthy"])
        done = cli("check", "--network", network.operator)
    assert done.status == status and f"The clock of agent south is {words}" in done.err and "abnet join" in done.err


@needs_faketime
def test_certificates_made_days_ahead_lock_nobody_out_and_later_ones_name_the_clock(tmp_path, cli):
    with Network(tmp_path, clinics(tmp_path), TRIANGLE, scheme="https") as network:
        again = ["init", tmp_path / "network.toml", "--out", network.out, "--force"]
        abnet(*again, env=clock("+9d"), check=True)
        assert network.up().fit(target="sick")["status"] == "converged"
        network.processes["up"].terminate()
        network.processes["up"].wait()
        abnet(*again, env=clock("+90d"), check=True)
        network.start("coordinator")
        eventually(lambda: "a clock is wrong or was when it was made" in network.log("coordinator"))
        assert "must check the clock there, and renew it" in cli("check", "--network", network.operator).err


def test_a_proxy_that_inspects_tls_is_trusted_if_named_and_sees_no_frame(tmp_path):
    certify(tmp_path, "inspector")
    forged = certify(tmp_path, "forged", "inspector", "IP:127.0.0.1")
    with (
        inspecting_proxy(**forged, login="ana:p#ss/w?r@d") as (port, seen),
        Network(
            tmp_path, clinics(tmp_path), TRIANGLE, scheme="https", relay=True, use_proxy_environment=True
        ) as network,
    ):
        direct = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
        proxied = direct | {"HTTPS_PROXY": f"http://ana:p#ss/w?r@d@127.0.0.1:{port}"}
        network.start("coordinator", "north", "east", env=direct).start("south", env=proxied)
        eventually(lambda: "name its issuer as `proxy_ca`" in network.log("south"))
        network.kill("south")
        path = network.home("south") / "agent.toml"
        path.write_text(f'proxy_ca = "{tmp_path / "inspector.crt"}"\n{path.read_text()}')
        result = network.start("south", env=proxied).ready().fit(target="sick")
        assert result["status"] == "converged" and "south -> east could not be dialled" in " ".join(result["warnings"])
    assert b'"sealed"' in seen and b"/frames" not in seen and "ss/w" not in network.log("south")


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_curl_trusts_a_service_by_the_file_in_its_own_folder(tmp_path):
    with Network(tmp_path, clinics(tmp_path), TRIANGLE, scheme="https").up() as network:
        for name in ("north", "coordinator"):
            words = ["curl", "--noproxy", "*", "--cacert", network.home(name) / "ca.crt", f"{network.url(name)}/readyz"]
            assert b'"ok"' in subprocess.check_output(words)


def test_an_agent_that_waits_for_its_data_says_so_and_is_not_ready(tmp_path):
    with Network(tmp_path, clinics(tmp_path, ["north"]), []) as network:
        config = network.home("north") / "agent.toml"
        config.write_text(config.read_text().replace("waits_for_data = false", "waits_for_data = true"))
        (tmp_path / "site0.csv").rename(tmp_path / "away.csv")
        network.start()
        eventually(lambda: network.get("/v1/agents")[0]["healthy"])
        assert network.request("north", "GET", "/readyz").status_code == 503
        assert "not ready until its data" in network.log("north")
        (tmp_path / "away.csv").rename(tmp_path / "site0.csv")
        network.ready()
