"""`peeropt topology`: look at a network before running on it."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from peeropt.cli import shared_options
from peeropt_core.errors import InputError
from peeropt_core.formatting import aligned, name_some

if TYPE_CHECKING:
    from peeropt_core.graphs.blueprint import Blueprint
    from peeropt_core.graphs.epoch_graph import EpochGraph

_MOST_LISTED = 50


@click.command("topology")
@click.argument("source", metavar="NAME|GRAPH|JOB.toml")
@click.option("--agents", type=click.IntRange(min=1), help="How many. Default: 4.")
@click.option("--weights", metavar="RULE|FILE", help="A rule or a matrix. Default: metropolis.")
@click.option("--seed", type=click.IntRange(min=0), help="Decides a random topology. Default: 0.")
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="network.KEY=VALUE",
    help="Set any other key, such as network.degree=3.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every link and weight.")
@shared_options.plugins
def command(
    source: str,
    agents: int | None,
    weights: str | None,
    seed: int | None,
    settings: tuple[str, ...],
    as_json: bool,
    plugins: tuple[str, ...],
) -> None:
    """Show a network's degrees, diameter and spectral gap.

    Give a topology's name, such as ring or torus, a graph file (edge list, GML or GraphML) or a
    job. Options take the place of the job's keys.
    """
    from peeropt.plugins import load_plugins
    from peeropt_core.graphs.epoch_graph import arrange

    load_plugins(plugins)
    flags = {"network.agents": agents, "network.weights": weights, "seed": seed}
    chosen = [
        f"{key}={json.dumps(value, ensure_ascii=False)}"
        for key, value in flags.items()
        if value is not None
    ]
    network = _blueprint(source, [*chosen, *settings])
    graph = arrange(network)
    click.echo(json.dumps(_document(network, graph)) if as_json else _text(network, graph))


def _blueprint(source: str, settings: list[str]) -> "Blueprint":
    from peeropt_core.graphs.blueprint import blueprint
    from peeropt_core.graphs.topologies import TOPOLOGIES
    from peeropt_core.job.spec import parse_job
    from peeropt_core.job.toml_file import load_job, override

    path = Path(source)
    if path.suffix.lower() == ".toml":
        job = load_job(path, settings)
    else:
        is_file = source not in TOPOLOGIES and (bool(path.suffix) or path.exists())
        tables = override({"network": {"graph" if is_file else "topology": source}}, settings)
        if others := set(tables) - {"network", "seed"}:
            raise InputError(f"[{min(others)}] is no part of a network. Use --set network.KEY=…")
        # A job must name a loss, though the network does not depend on it.
        job = parse_job({**tables, "problem": {"loss": "squared"}})
    return blueprint(job.network, job.agents, job.seed)


def _document(network: "Blueprint", graph: "EpochGraph") -> dict[str, Any]:
    links = network.arcs or graph.edges
    tails, heads = ([link[end] for link in links] for end in (0, 1))
    return {
        "format": 1,
        "agents": network.agents,
        "links": len(graph.edges),
        "directed": network.arcs is not None,
        "diameter": graph.diameter,
        "spectral_gap": graph.spectrum.gap,
        "second_eigenvalue": graph.spectrum.second,
        "smallest_eigenvalue": graph.spectrum.smallest,
        "tree_root": graph.root,
        "tree_depth": graph.depth,
        "names": network.names,
        "degrees": [len(near) for near in graph.neighbours.values()],
        "edges": links,
        "weights": graph.W.toarray()[heads, tails].tolist(),
    }


def _text(network: "Blueprint", graph: "EpochGraph") -> str:
    degrees, spectrum = [len(near) for near in graph.neighbours.values()], graph.spectrum
    spread = f"{min(degrees)} to {max(degrees)}, mean {sum(degrees) / len(degrees):.2f}"
    facts = {
        "agents": f"{network.agents:,}",
        "links": f"{len(graph.edges):,}",
        "degrees": spread if min(degrees) < max(degrees) else str(degrees[0]),
        "diameter": str(graph.diameter),
        "weights": network.rule if network.matrix is None else "from a matrix file",
        "spectral gap": f"{spectrum.gap:.4g} (second eigenvalue {spectrum.second:.6g}, "
        f"smallest {spectrum.smallest:.6g})",
        "tree depth": f"{graph.depth}, from {network.names[graph.root]}",
    }
    facts |= _pattern_facts(network, graph)
    lines = [f"{label:<14}{value}" for label, value in facts.items()]
    if network.agents <= _MOST_LISTED:
        lines += ["", *_agent_lines(network, graph)]
    return "\n".join(lines)


def _pattern_facts(network: "Blueprint", graph: "EpochGraph") -> dict[str, str]:
    """What differs where links point one way or change."""
    from peeropt_core.graphs.repair import one_way_links

    facts = {}
    if network.arcs is not None:
        one_way = len(one_way_links(network, graph.edges))
        facts["links"] = f"{len(graph.edges):,}, of which {one_way:,} point one way"
        facts["weights"] = "equal for all that an agent hears"
        facts["spectral gap"] = f"{1 - graph.spectrum.second:.4g}"
    if changes := network.changes:
        schedule = f"the {changes.schedule} schedule" if changes.schedule else ""
        failure = f"{100 * changes.failure:g}% of links absent" if changes.failure else ""
        facts["an iteration"] = ", ".join(filter(None, [schedule, failure]))
    return facts


def _agent_lines(network: "Blueprint", graph: "EpochGraph") -> list[str]:
    lists = {"neighbours": list(graph.neighbours.values())}
    if network.arcs is not None:
        lists = {
            "sends to": [[b for a, b in network.arcs if a == rank] for rank in graph.members],
            "hears from": [[a for a, b in network.arcs if b == rank] for rank in graph.members],
        }
    columns = [["rank", *(f"{rank:>4}" for rank in graph.members)], ["name", *network.names]]
    for title, by_rank in lists.items():
        columns.append([title, *(name_some(map(str, near), 12) for near in by_rank)])
    return aligned(list(zip(*columns, strict=True)))
