"""The manual's examples, run as a reader would. `shell` blocks need Docker, make or minutes, and are not run here."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from abnet.core.rules.policy import Policy
from tests.support.network import abnet, eventually, free_port
from tests.support.tables import clinic

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = r"-?\d+\.\d+(?:e-?\d+)?"


def blocks(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.MULTILINE | re.DOTALL)
    return [pytest.param(text, id=page.name) for page in PAGES for text in pattern.findall(page.read_text())]


@pytest.fixture
def shell(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "no_proxy": "*"}

    def run(script):
        words = ["bash", "-eo", "pipefail", "-c", f"trap 'kill $(jobs -p) 2>/dev/null && wait || true' EXIT\n{script}"]
        done = subprocess.run(words, cwd=tmp_path, env=variables, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.mark.parametrize("script", blocks("sh"))
def test_commands_succeed(script, shell):
    for program in ("curl", "sqlite3"):
        if f"{program} " in script and not shutil.which(program):
            pytest.skip(f"{program} is not installed")
    assert shell(script)


@pytest.mark.parametrize("transcript", blocks("console"))
def test_a_transcript_is_what_the_commands_print(transcript, shell):
    _, *parts = re.split(r"^\$ (.*)\n", transcript, flags=re.MULTILINE)
    for command, shown in zip(parts[::2], parts[1::2], strict=True):
        # The count of rounds and the last digits may differ on another processor.
        found, shown = (re.sub(r"\d+ rounds", "rounds", text) for text in (shell(command), shown))
        assert re.sub(NUMBER, "", found) == re.sub(NUMBER, "", shown)
        found, shown = (list(map(float, re.findall(NUMBER, text))) for text in (found, shown))
        assert found == pytest.approx(shown, rel=1e-5)


@pytest.mark.parametrize("code", blocks("python"))
def test_python_runs(code, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(code, {"__name__": "__main__"})
    assert re.search(r"\d", capsys.readouterr().out)


@pytest.mark.parametrize("text", [block for block in blocks("toml") if "[policy]" in block.values[0]])
def test_a_sites_rules_are_accepted(text):
    rules = tomllib.loads(text)["policy"]
    assert Policy.checked(rules).model_dump(exclude_unset=True) == rules


@pytest.mark.parametrize("text", [block for block in blocks("toml") if "[coordinator]" in block.values[0]])
def test_a_network_file_is_accepted(text, tmp_path, cli):
    folders = [tmp_path / str(i) for i in range(text.count('"..."'))]
    for folder in folders:
        text = text.replace("...", cli("keygen", folder).out.strip(), 1)
    (tmp_path / "network.toml").write_text(text)
    assert {cli("join", tmp_path / "network.toml", folder).status for folder in folders} == {0}


def test_a_rule_takes_effect_where_the_steps_for_a_site_say_to_put_it(tmp_path):
    """The commands and the path are read from the manual, with the machine's root moved into a folder."""
    page = (ROOT / "docs/deploying.md").read_text()
    steps = page[page.index("## Set up your site") : page.index("### Proxies")]
    steps = re.sub(r"(?<=[ `=])/(?=var/|data)", f"{tmp_path}/", steps)
    keygen, join = (re.search(f"`abnet ({verb} .*?)`", steps)[1].split() for verb in ("keygen", "join"))
    rules = Path(re.search(r"\[your rules\]\S* in `(.*?)`", steps)[1])
    node = re.search(r"ExecStart=\S+ (.*)", steps)[1].split()

    def run(*words):
        return abnet(*words, cwd=tmp_path, check=True).stdout.strip()

    (tmp_path / "data").mkdir()
    clinic().to_csv(join[-1], index=False)
    (tmp_path / "network.toml").write_text(
        f'edges = []\n[coordinator]\nurl = "http://127.0.0.1:{free_port()}"\nidentity = "{run("keygen", "hub")}"\n'
        f'[operators.statistics]\nidentity = "{run("keygen", "operator")}"\n'
        f'[agents.north]\nurl = "http://127.0.0.1:{free_port()}"\nidentity = "{run(*keygen)}"\n'
    )
    for words in (join, ["join", "network.toml", "hub"], ["join", "network.toml", "operator"]):
        run(*words)
    own_rules = 'min_agents = 1\nexcluded_columns = ["income"]'
    rules.write_text(rules.read_text().replace("excluded_columns = []\n", "").replace("min_agents = 3", own_rules))
    command = [sys.executable, "-m", "abnet_cli"]
    services = [subprocess.Popen([*command, *words], cwd=tmp_path) for words in (node, ["coordinator", "hub"])]
    try:
        fit = ["fit", "--network", "operator", "--formula"]
        eventually(lambda: abnet(*fit, "sick ~ age", cwd=tmp_path).returncode == 0)
        assert "excluded_columns" in abnet(*fit, "sick ~ income", cwd=tmp_path).stderr
    finally:
        for service in services:
            service.kill()
            service.wait()


def test_the_method_and_the_model_shown_are_the_examples():
    page, model = (ROOT / "docs/architecture.md").read_text(), (ROOT / "examples/models/cloglog.py").read_text()
    assert (ROOT / "examples/push_pull.py").read_text() in page
    assert model[model.index("class LogLog") :] in page


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
