"""The edges of a graph file, or of a NetworkX graph. NetworkX reads all but plain pairs, and loads only then."""

import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

from abnet.base.errors import InputError, quoted
from abnet.base.text import read_lines

Pairs = list[tuple[str, str]]
_HEADERS = (["source", "target"], ["from", "to"], ["sender", "receiver"], ["src", "dst"])
_SEPARATOR = re.compile(r"->|[,;\t]")
_BEFORE_COMMENT = re.compile(r"[^#{]*(?:\{.*\}[^#]*|[^#]*)")
"""NetworkX's attributes may hold a #, as a colour does."""
_GML = re.compile(r"^\s*graph\s*\[", re.MULTILINE)


def pairs_of(graph: Any) -> Pairs:
    """Return the edges of a NetworkX graph, with a loop for each node. An undirected edge goes both ways."""
    pairs = [(str(source), str(target)) for source, target in graph.edges()]
    loops = [(str(node), str(node)) for node in graph.nodes]
    return loops + pairs + ([] if graph.is_directed() else [(target, source) for source, target in pairs])


def read_pairs(path: Path, agents: Collection[str] = ()) -> Pairs:
    """Return the edges in a file of GraphML, of GML, or with one edge to a line."""
    lines = read_lines(path)
    text = "\n".join(lines).strip()
    if text.startswith("<") or _GML.search(text):
        graph = _parsed_document(path, text, set(agents))
        pairs = pairs_of(graph)
        has_weights = any("weight" in data for _, _, data in graph.edges(data=True))
    else:
        pairs, has_weights = _edge_list(path, lines)
    if not pairs:
        raise InputError(f'{path} holds no edges. Write one "source target" pair on each line.')
    if has_weights:
        warnings.warn(f"The weights in {path} are not used. To give mixing matrices, say --weights FILE.", stacklevel=2)
    return pairs


def _parsed_document(path: Path, text: str, agents: set[str]) -> Any:
    """Return the graph with its nodes named by their labels, unless it is GraphML's ids that name the agents."""
    import networkx

    try:
        graph = networkx.parse_graphml(text) if text.startswith("<") else networkx.parse_gml(text, label=None)
    except (networkx.NetworkXException, SyntaxError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} cannot be read as {'GraphML' if text[0] == '<' else 'GML'}: {error}.") from None
    labels = {node: str(data.get("label", node)) for node, data in graph.nodes(data=True)}
    are_distinct = len(set(labels.values())) == len(labels)
    only_ids_fit = set(labels) <= agents and not set(labels.values()) <= agents
    if text.startswith("<") and (only_ids_fit or not are_distinct):
        return graph
    if not are_distinct:
        raise InputError(f"Two nodes in {path} have the same label, which is an agent's name.")
    return networkx.relabel_nodes(graph, labels)


def _edge_list(path: Path, lines: list[str]) -> tuple[Pairs, bool]:
    """Return the pairs, and whether any has a weight."""
    pairs: Pairs = []
    has_weights = False
    for number, line in enumerate(lines, 1):
        text = _BEFORE_COMMENT.findall(line)[0].strip()
        plain, brace, attributes = text.partition("{")
        cells = [cell.strip(' "') for cell in (_SEPARATOR.split(plain) if _SEPARATOR.search(plain) else plain.split())]
        cells = [cell for cell in (*cells, (brace + attributes).strip('"')) if cell]
        if not cells or (not pairs and [cell.casefold() for cell in cells[:2]] in _HEADERS):
            continue
        data = {} if len(cells) == 2 else _edge_data(cells)
        if data is None:
            raise InputError(f'{path}, line {number}: expected "source target", found {quoted(text)}.')
        pairs.append((cells[0], cells[1]))
        has_weights |= "weight" in data
    return pairs, has_weights


def _edge_data(cells: list[str]) -> dict[str, Any] | None:
    """Return what follows the two ends of an edge, or None unless it is a weight or NetworkX's attributes."""
    import networkx

    if len(cells) != 3:
        return None
    kind = True if cells[2].startswith("{") else [("weight", float)]
    try:
        return networkx.parse_edgelist([f"a\tb\t{cells[2]}"], comments=None, delimiter="\t", data=kind)["a"]["b"]
    except TypeError:
        return None
