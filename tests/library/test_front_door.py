"""`abnet.minimize`, and what a type checker, `dir` and `help` make of the library."""

import pydoc
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import abnet
from abnet.base.wording import in_keywords
from scripts import write_keywords
from tests.core.test_layers import loaded_by

ROOT = Path(__file__).parents[2]
MISTAKES = [
    "abnet.fitt",
    "abnet.fit(42)",
    "abnet.fit(['a.csv'], graph=3.5)",
    "abnet.fit(['a.csv'], formla='y ~ x')",
    "abnet.describe(['a.csv'], by=3)",
    "abnet.minimize([], tol='small')",
    "abnet.minimize([], precondition='off')",
    "abnet.minimize([], formula='y ~ x')",
    "abnet.minimize([]).xx",
    "abnet.Objective(2, projection=abs)",
    "abnet.Objective('2')",
    "abnet.predict('model.json', 'a.csv', type='linear')",
    "abnet.compare(toll=1)",
    "abnet.connect('net').fitt()",
    "abnet.connect('net').fit(max_rounds=0.5)",
]


def bowl(centre):
    return abnet.Objective(2, lambda x: x - centre, value=lambda x: (x - centre) @ (x - centre) / 2)


BOWLS = [bowl(np.array(centre)) for centre in ([1.0, 2.0], [3.0, 6.0])]


def test_minimize_gives_the_point_and_the_value_with_the_bits_of_fit():
    found = abnet.minimize(dict(zip("ab", BOWLS, strict=True)), graph=[("a", "b"), ("b", "a")])
    assert found.success
    assert (found.x.tolist(), found.value) == (pytest.approx([2, 4]), pytest.approx(5))
    assert found.x.tolist() == list(abnet.fit(BOWLS).coefficients.values())
    assert '"value":5' in found.model_dump_json(round_trip=True).replace("4.99999999999999", "5")
    assert len(repr(found)) < 160


def test_there_is_a_best_point_whatever_the_status():
    diverged = abnet.minimize(BOWLS, step_size=50)
    assert (diverged.status, diverged.success, diverged.x.shape) == ("diverged", False, (2,))
    assert np.isfinite(diverged.x).all()


def test_the_value_of_a_class_is_not_read():
    own = type("Own", (), {"dimension": 2, "gradient": staticmethod(lambda x: x), "value": staticmethod(sum)})
    assert abnet.minimize([own(), BOWLS[0]]).value is None


def test_minimize_loads_no_statistics():
    loaded = loaded_by("import abnet; assert abnet.minimize([abnet.Objective(1, lambda x: x - 1)] * 2).success")
    assert not [name for name in loaded if name.startswith(("abnet.stats", "cvxpy", "scipy"))]


def test_the_papers_iteration_executes_few_files():
    files = set()
    settings = {"step_size": 0.1, "precondition": "none", "tol": 0, "max_rounds": 5}
    abnet.minimize(BOWLS, **settings)
    sys.setprofile(lambda frame, *_: files.add(frame.f_code.co_filename))
    abnet.minimize(BOWLS, **settings)
    sys.setprofile(None)
    assert len([file for file in files if file.startswith(str(ROOT / "abnet"))]) <= 55


def test_a_message_names_keywords_in_python():
    assert "Raise max_rounds" in abnet.minimize(BOWLS, step_size=1e-3, max_rounds=3).message
    with pytest.raises(abnet.InputError, match='takes no step_size and no precondition="none"'):
        abnet.minimize(BOWLS, algorithm="newton", step_size=1)
    assert in_keywords('Add --robust or --l2 1. "--tol" stays.') == 'Add robust=True or l2=1. "--tol" stays.'


def test_dir_and_help_show_the_library():
    assert set(abnet.__all__) <= set(dir(abnet))
    assert "max_rounds: The most rounds" in pydoc.render_doc(abnet.minimize)


def test_the_keywords_are_those_that_the_settings_declare():
    assert write_keywords.TARGET.read_text() == write_keywords.source(), "Run make keywords."


def test_mypy_rejects_mistakes_and_accepts_the_manual(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "mistakes.py").write_text("\n".join(["import abnet", *MISTAKES]))
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for number, block in enumerate(re.findall(r"^```python\n(.*?)^```", page.read_text(), re.M | re.S)):
            (tmp_path / f"{page.stem}_{number}.py").write_text(block)
    command = [sys.executable, "-m", "mypy", "--config-file=", "--ignore-missing-imports", "--follow-imports=silent"]
    command += ["--cache-dir", ROOT / ".mypy_cache/manual", *tmp_path.glob("*.py")]
    errors = re.findall(
        r"(\w+)\.py:(\d+): error: (.*)", subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    )
    assert [error for error in errors if error[0] != "mistakes"] == []
    assert {int(line) for _, line, _ in errors} == set(range(2, len(MISTAKES) + 2))
