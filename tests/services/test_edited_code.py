"""Code that is edited while a network stands is used by the next run, or else that run is refused."""

import shutil
from pathlib import Path

import pytest

from tests.support.network import Network

OBJECTIVE = """
def make():
    import late
    return 1, lambda x: x - 1.0 - late.SHIFT
"""


def test_the_next_run_uses_an_edited_objective_and_refuses_an_edited_method(tmp_path):
    code, late = tmp_path / "own.py", tmp_path / "late.py"
    code.write_text(OBJECTIVE)
    late.write_text("SHIFT = 0.0")
    method = Path(shutil.copy(Path(__file__).parents[2] / "examples/push_pull.py", tmp_path / "method.py"))
    agents = {name: {"objective": "own:make"} for name in ("north", "south")}
    with Network(tmp_path, agents, [], graph="ring", methods=["method:PUSH_PULL"]).up() as network:

        def answer():
            result = network.fit()
            return result["message"] if result["status"] == "failed" else list(result["coefficients"].values())

        assert answer() == pytest.approx([1])
        late.write_text("SHIFT = 2.0")
        assert answer() == pytest.approx([3])
        code.write_text(OBJECTIVE.replace("1.0", "5.0"))
        assert answer() == pytest.approx([7])
        code.write_text(OBJECTIVE + "(")
        assert "SyntaxError" in answer() and "SyntaxError" in answer()
        code.write_text(OBJECTIVE)
        assert answer() == pytest.approx([3])

        settings = {"algorithm": "push-pull", "max_rounds": 5}
        assert network.fit(**settings)["rounds"] == 5
        method.write_text(method.read_text() + "\n")
        refusal = network.request("coordinator", "POST", "/v1/runs", json=settings)
        assert "edited since it was loaded, in method.py" in refusal.json()["detail"]
        assert answer() == pytest.approx([3])
