"""Graphs as they are published: edge lists, GML and GraphML."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from peeropt_core.errors import InputError
from peeropt_core.graphs.directions import distinct
from peeropt_core.graphs.graph import Edges, simple
from peeropt_core.graphs.spec import check_names, check_size
from peeropt_core.graphs.text_cells import CellRow, number, split_rows
from peeropt_core.text_files import read_text, tidy

_GML_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
_WHOLE = re.compile(r"[+-]?\d{1,18}(\.0*)?")
_MOST_TITLES = 5
# What a header may call a link's two ends.
_ENDS = (
    re.compile(r"(source|src|from)(node)?(id|name)?|u|(node|agent|site|id)[1a]"),
    re.compile(r"(target|dst|dest|destination|to)(node)?(id|name)?|v|(node|agent|site|id)[2b]"),
)


@dataclass(frozen=True)
class UserGraph:
    """A graph that the user gave, on the nodes 0 to `nodes` - 1."""

    nodes: int
    arcs: Edges  # the links, pointing as they were written
    labels: tuple[str, ...] | None = None

    @property
    def edges(self) -> Edges:
        return simple(self.arcs)


def read_graph(path: Path) -> UserGraph:
    """Weights, repeated edges and self-loops are dropped."""
    text, suffix = read_text(path), path.suffix.lower()
    if suffix == ".graphml" or text.lstrip().startswith("<"):
        graph = _from_networkx(_parse(text.lstrip(), path, "GraphML"))
    elif suffix == ".gml" or _GML_START.search(text):
        # Published files repeat edges without declaring it, which networkx would refuse.
        declared = _GML_START.sub(r"\g<0> multigraph 1 ", text, count=1)
        graph = _from_networkx(_parse(declared, path, "GML"))
    else:
        graph = _edge_list(split_rows(_without_title(text, path), path), path)
    if not graph.nodes:
        raise InputError(f"{path} holds no graph. Give an edge list, GML or GraphML.")
    if graph.labels:
        check_names(graph.labels, str(path))
    return graph


def _ranked(nodes: Sequence[str], pairs: Sequence[tuple[str, str]]) -> UserGraph:
    """Named nodes are ranked in the order given, and numbered ones by their numbers."""
    if nodes:
        check_size(len(nodes))
    if all(_WHOLE.fullmatch(node) for node in nodes):
        value = {node: int(node.partition(".")[0]) for node in nodes}
        order = {whole: rank for rank, whole in enumerate(sorted(set(value.values())))}
        return UserGraph(len(order), distinct((order[value[a]], order[value[b]]) for a, b in pairs))
    rank = {node: at for at, node in enumerate(nodes)}
    return UserGraph(len(rank), distinct((rank[a], rank[b]) for a, b in pairs), tuple(nodes))


def _without_title(text: str, path: Path) -> str:
    """Blank the first lines while they are prose that names no node."""
    lines, rows = text.split("\n"), split_rows(text, path, like_row=-1)
    for at, row in enumerate(rows[: min(_MOST_TITLES, len(rows) - 2)]):
        words = {cell for cell in row.cells if number(cell) is None}
        nodes = {cell for below in rows[at + 1 :] for cell in below.cells[:2]}
        set_apart = not lines[row.line].strip(",; \t")
        like_a_link = len(row.cells) in (2, len(rows[-1].cells)) and not set_apart
        header = len(row.cells) <= len(rows[-1].cells) + 1 and all(_named_ends(row))
        if number(row.cells[0]) is not None or words & nodes or like_a_link or header:
            break
        lines[row.line - 1] = ""
    return "\n".join(lines)


def _named_ends(row: CellRow) -> list[list[int]]:
    """For each end of a link, the cells that a header could call it by."""
    names = [re.sub(r"[ _-]", "", cell.lower()) for cell in row.cells]
    return [[at for at, name in enumerate(names) if end.fullmatch(name)] for end in _ENDS]


def _edge_list(rows: list[CellRow], path: Path) -> UserGraph:
    if rows and (columns := _columns(rows)):
        rows = [
            CellRow(row.line, [row.cells[at] for at in columns if at < len(row.cells)])
            for row in rows[1:]
        ]
    elif len(rows) > 2 and all(_is_matrix_row(row, len(rows)) for row in rows):
        raise InputError(
            f"{path} looks like a matrix. List one link per line, or give it as network.weights."
        )
    else:
        for row in rows:  # no header says what further columns are, so a word there is suspect
            if any(number(cell) is None for cell in row.cells[2:]):
                raise InputError(
                    f"{path}, line {row.line}: {len(row.cells)} cells, but a link has two nodes. "
                    "Put a name with spaces in double quotes, and start a comment with #."
                )
    for row in rows:
        if len(row.cells) < 2 or not all(row.cells[:2]):
            raise InputError(
                f"{path}, line {row.line}: a link needs two nodes. Part them as on the first "
                "line, and start a comment with #."
            )
    pairs = [(_tidy(row.cells[0]), _tidy(row.cells[1])) for row in rows]
    nodes = list(dict.fromkeys(node for pair in pairs for node in pair))
    _refuse_strays(nodes, pairs, rows, path)
    return _ranked(nodes, pairs)


def _columns(rows: list[CellRow]) -> list[int] | None:
    """Where a link's ends are, if the first row is a header."""
    first = rows[0].cells
    if len(first) < 2 or any(number(cell) is not None for cell in first):
        return None
    found = _named_ends(rows[0])
    # Among named nodes, "site1 site2" is a link unless those names are never seen again.
    below = {cell for row in rows[1:] for cell in row.cells}
    if all(found) and below.isdisjoint(rows[0].cells):
        return [found[0][0], found[1][0]]
    ends = [cell for row in rows[1:] for cell in row.cells[:2]]
    return [0, 1] if ends and all(_WHOLE.fullmatch(cell) for cell in ends) else None


def _is_matrix_row(row: CellRow, size: int) -> bool:
    values = (number(cell) for cell in row.cells)
    return len(row.cells) == size and all(v is not None and 0 <= v <= 1 for v in values)


def _refuse_strays(
    nodes: list[str], pairs: list[tuple[str, str]], rows: list[CellRow], path: Path
) -> None:
    """A slip in one cell would silently add an agent."""
    words = [node for node in nodes if not _WHOLE.fullmatch(node)]
    spelling: dict[str, str] = {}
    for word in words:
        if 2 * len(words) < len(nodes):
            fault = f"{word!r} is not a whole number, as most nodes are. Number all or name all"
        elif (other := spelling.setdefault(word.casefold(), word)) != word:
            fault = f"{word!r} and {other!r} differ only in case. Spell each node one way"
        else:
            continue
        line = next(row.line for row, pair in zip(rows, pairs, strict=True) if word in pair)
        raise InputError(f"{path}, line {line}: {fault}.")


def _parse(text: str, path: Path, form: str) -> Any:
    import networkx as nx

    if "<!ENTITY" in text:
        raise InputError(f"{path} declares XML entities, which are not read. Write them out.")
    try:
        with warnings.catch_warnings(action="ignore"):  # about attributes that are not used here
            return nx.parse_gml(text, label=None) if form == "GML" else nx.parse_graphml(text)
    except Exception as error:  # its parsers let almost any type out on a malformed file
        cause = re.sub(r"at \((\d+), \d+\)", r"on line \1", " ".join(str(error).split()))
        cause = cause if len(cause) < 150 else f"{cause[:90]} … {cause[-40:]}"
        raise InputError(f"{path} is not valid {form}: {cause}.") from None


def _from_networkx(graph: Any) -> UserGraph:
    labels = {
        node: _tidy(data.get("label", data.get("name", ""))) or _tidy(node)
        for node, data in graph.nodes(data=True)
    }
    times = Counter(labels.values())
    taken = set(times)
    for node, label in labels.items():
        if times[label] > 1:
            while labels[node] in taken:
                labels[node] += f"-{_tidy(node)}"
            taken.add(labels[node])
    arcs = graph.to_directed(as_view=True).edges()  # an undirected file's links go both ways
    return _ranked(list(labels.values()), [(labels[a], labels[b]) for a, b in arcs])


def _tidy(label: object) -> str:
    return tidy(str(label))
