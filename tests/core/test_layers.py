"""What a process loads. `make lint` checks the imports as written, and these tests what really happens."""

import subprocess
import sys


def loaded_by(code):
    listing = "import sys; print(*sys.modules)"
    return subprocess.check_output([sys.executable, "-c", f"{code}\n{listing}"], text=True).split()


def test_the_core_loads_only_itself_and_the_base():
    own = [name for name in loaded_by("import abnet.core.simulator") if name.startswith("abnet.")]
    assert {name.split(".")[1] for name in own} == {"base", "core"}


def test_fitting_an_objective_loads_no_reader_formula_or_model():
    loaded = loaded_by("import abnet; assert abnet.fit([(1, lambda x: x - 1)] * 2).succeeded")
    unwanted = ("abnet.stats.data", "abnet.stats.formula", "abnet.stats.models", "polars", "pandas")
    assert not [name for name in loaded if name.startswith(unwanted)]
