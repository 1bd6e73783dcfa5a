"""`peeropt topology`: look at a network before running on it."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from peeropt.cli import shared_options

if TYPE_CHECKING:
    from peeropt_core.graphs.epoch_graph import Blueprint, EpochGraph

_MOST_LISTED = 50


@click.command("topology")
@click.argument("source", metavar="NAME|GRAPH|JOB.toml")
@click.option("--agents", type=click.IntRange(min=1), help="How many.  [default: 4]")
@click.option("--weights", metavar="RULE|FILE", help="A rule or a matrix.  [default: metropolis]")
@click.option("--seed", type=click.IntRange(min=0), help="Decides a random topology.  [default: 0]")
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
    plan = _blueprint(source, [*chosen, *settings])
    layout = arrange(plan)
    click.echo(json.dumps(_document(plan, layout)) if as_json else _text(plan, layout))


def _blueprint(source: str, settings: list[str]) -> "Blueprint":
    from peeropt_core.errors import InputError
    from peeropt_core.graphs.epoch_graph import blueprint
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


def _document(plan: "Blueprint", layout: "EpochGraph") -> dict[str, Any]:
    low, high = ([edge[end] for edge in layout.edges] for end in (0, 1))
    return {
        "format": 1,
        "agents": plan.agents,
        "links": len(layout.edges),
        "diameter": layout.diameter,
        "spectral_gap": layout.spectrum.gap,
        "second_eigenvalue": layout.spectrum.second,
        "smallest_eigenvalue": layout.spectrum.smallest,
        "tree_root": layout.root,
        "tree_depth": layout.depth,
        "names": plan.names,
        "degrees": [len(near) for near in layout.neighbours.values()],
        "edges": layout.edges,
        "weights": layout.W.toarray()[low, high].tolist(),
    }


def _text(plan: "Blueprint", layout: "EpochGraph") -> str:
    from peeropt_core.formatting import name_some

    degrees, spectrum = [len(near) for near in layout.neighbours.values()], layout.spectrum
    spread = f"{min(degrees)} to {max(degrees)}, mean {sum(degrees) / len(degrees):.2f}"
    facts = {
        "agents": f"{plan.agents:,}",
        "links": f"{len(layout.edges):,}",
        "degrees": spread if min(degrees) < max(degrees) else str(degrees[0]),
        "diameter": str(layout.diameter),
        "weights": plan.rule if plan.matrix is None else "from a matrix file",
        "spectral gap": f"{spectrum.gap:.4g} (second eigenvalue {spectrum.second:.6g}, "
        f"smallest {spectrum.smallest:.6g})",
        "tree depth": f"{layout.depth}, from {plan.names[layout.root]}",
    }
    lines = [f"{label:<14}{value}" for label, value in facts.items()]
    if plan.agents <= _MOST_LISTED:
        width = max(map(len, ("name", *plan.names)))
        lines += ["", f"rank  {'name':<{width}}  neighbours"]
        lines += [
            f"{rank:>4}  {plan.names[rank]:<{width}}  {name_some(map(str, near), 12)}".rstrip()
            for rank, near in layout.neighbours.items()
        ]
    return "\n".join(lines)
