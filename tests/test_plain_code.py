"""The habits of dense code that ruff has no rule for."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("abnet", "abnet_cli", "node_service", "coordinator")


def is_parallel_assignment(node):
    """A swap, in which a later value reads an earlier target, cannot be written otherwise."""
    if not (
        isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Tuple) and isinstance(node.value, ast.Tuple)
    ):
        return False
    targets = set(map(ast.unparse, node.targets[0].elts[:-1]))
    read = {
        ast.unparse(part) for value in node.value.elts[1:] for part in ast.walk(value) if isinstance(part, ast.expr)
    }
    return not targets & read


def dense_lines(source):
    nodes = list(ast.walk(ast.parse(source)))
    in_loop_tests = {part for node in nodes if isinstance(node, ast.While) for part in ast.walk(node.test)}
    hidden = [node for node in nodes if isinstance(node, ast.NamedExpr) and node not in in_loop_tests]
    return [node.lineno for node in (*hidden, *filter(is_parallel_assignment, nodes))]


def test_both_habits_are_found():
    assert sorted(dense_lines("a, b = 1, 2\na, b = b, a\nprint(c := a)\nwhile d := a: pass")) == [1, 3]


@pytest.mark.parametrize("package", PACKAGES)
def test_no_statement_hides_an_assignment_or_makes_several(package):
    assert [f"{path}:{line}" for path in (ROOT / package).rglob("*.py") for line in dense_lines(path.read_text())] == []
