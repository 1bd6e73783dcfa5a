"""`peeropt split`: one data file as one shard per agent."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from peeropt.cli import data_options, shared_options
from peeropt_core.errors import InputError

if TYPE_CHECKING:
    from peeropt_core.data.table import Table


@click.command("split")
@click.argument("source", metavar="DATA|JOB.toml", type=click.Path(path_type=Path))
@click.option("--agents", type=click.IntRange(min=1), help="How many shards. Default: the job's.")
@click.option("--out", required=True, type=click.Path(path_type=Path), help="Folder for them.")
@click.option("--partition", help="shuffle (default), contiguous, label, dirichlet or columns.")
@click.option("--seed", type=click.IntRange(min=0), help="Seed of the shuffle. Default: 0.")
@click.option("--loss", help="The loss that the shards are for. Needed for pca, without a job.")
@data_options.options
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="SECTION.KEY=VALUE",
    help="A job key. The flags above win over it.",
)
@click.option("--overwrite", is_flag=True, help="Replace the shards that the folder holds.")
@shared_options.plugins
def command(
    source: Path,
    agents: int | None,
    out: Path,
    partition: str | None,
    seed: int | None,
    loss: str | None,
    settings: tuple[str, ...],
    overwrite: bool,
    plugins: tuple[str, ...],
    **given: Any,
) -> None:
    """Divide a data file into one shard per agent, as `peeropt run` does."""
    from peeropt.plugins import load_plugins

    load_plugins(plugins)
    flags = {"network.agents": agents, "data.partition": partition, "seed": seed}
    overrides = [*settings, *(f"{key}={val}" for key, val in flags.items() if val is not None)]
    columns = data_options.take(given)
    if source.suffix.lower() == ".toml":
        shards = _job_shards(
            source, [*overrides, *([f"problem.loss={loss}"] if loss else [])], columns
        )
    elif agents is None:
        raise InputError("Say how many shards to write, with --agents.")
    else:
        shards = _file_shards(source, overrides, columns, loss, agents)
    for path, shard in zip(write_shards(shards, out, overwrite=overwrite), shards, strict=True):
        click.echo(f"{path}\t{shard.rows} rows")


def write_shards(shards: Sequence["Table"], folder: Path, *, overwrite: bool) -> list[Path]:
    """Write agent-0.npz, agent-1.npz and so on, and return their paths in rank order."""
    from peeropt_core.data.shard_file import write_shard

    paths = [folder / f"agent-{rank}.npz" for rank in range(len(shards))]
    old = {path for path in folder.glob("agent-*.npz") if path.stem[6:].isdigit()}
    if old and not overwrite:
        raise InputError(
            f"{min(old)} exists. Choose another folder, or replace it with --overwrite."
        )
    for shard, path in zip(shards, paths, strict=True):
        write_shard(shard, path)
    # A shard left from a split among more agents would repeat rows.
    for path in old - set(paths):
        path.unlink()
    return paths


def _job_shards(path: Path, overrides: list[str], columns: dict[str, Any]) -> Sequence["Table"]:
    from peeropt.runs.plan import make_plan
    from peeropt_core.job.spec import parse_job
    from peeropt_core.job.toml_file import override, source_tables

    job = parse_job(data_options.apply(override(source_tables(path), overrides), columns))
    if job.data.shards:
        raise InputError(f"{path} lists data.shards, so its data is divided already.")
    return list(make_plan(job).tables().values())


def _file_shards(
    path: Path, overrides: list[str], columns: dict[str, Any], loss: str | None, agents: int
) -> Sequence["Table"]:
    from peeropt_core.data.partition import partition
    from peeropt_core.data.read import HoldsRatings, read_table
    from peeropt_core.data.spec import DataSpec, Task
    from peeropt_core.job.problem_spec import problem_kind
    from peeropt_core.job.spec import parse_job
    from peeropt_core.job.toml_file import override
    from peeropt_core.job_section import parse_section

    # Shards read for the logistic loss keep their target as it is, so they serve regression too.
    tables = data_options.apply(override({"problem": {"loss": "logistic"}}, overrides), columns)
    data = parse_section(DataSpec, tables.pop("data", {}), "data")
    job = parse_job(tables)
    task = job.problem.task
    if loss is not None:
        task = problem_kind(loss).task(loss)
    elif data.partition == "columns":
        task = Task.COLUMNS
    try:
        table = read_table(path, data, task)
    except HoldsRatings:
        table = read_table(path, data, Task.COMPLETION)
    return partition(table, data, table.task, agents, job.seed)
