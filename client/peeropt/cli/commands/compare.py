"""`peeropt compare`: several algorithms on the same shards and graph."""

from pathlib import Path

import click

from peeropt.cli import shared_options
from peeropt.terminal.logs import say
from peeropt_core.formatting import printable


@click.command("compare")
@click.argument("path", metavar="JOB.toml", type=click.Path(path_type=Path))
@click.option(
    "--algorithms",
    required=True,
    metavar="A,B,…",
    help="Their names, each with any options: p2d2,dgd:step=0.1:decay=0.5.",
)
@click.option(
    "--vary",
    metavar="KEY=A,B,…",
    help="Repeat the race for each value of a job key: network.link_failure=0,0.3,0.6.",
)
@click.option("--search", is_flag=True, help="First search for each one's best step or beta.")
@shared_options.sockets
@shared_options.out
@shared_options.overwrite
@shared_options.settings
@shared_options.plugins
def command(
    path: Path,
    algorithms: str,
    vary: str | None,
    search: bool,
    sockets: bool,
    out: Path | None,
    overwrite: bool,
    settings: tuple[str, ...],
    plugins: tuple[str, ...],
) -> None:
    """Race algorithms on one job, and tabulate and plot what each costs."""
    from peeropt.experiments.comparison import compare, comparisons, figures
    from peeropt.experiments.race_output import check_folder, summary_table, write_results
    from peeropt.experiments.sweep import Sweep
    from peeropt.plugins import load_plugins
    from peeropt.run_folder.locking import default_folder
    from peeropt_core.job.toml_file import load_job

    load_plugins(plugins)
    sweep = None if vary is None else Sweep.parse(vary)
    races = comparisons(load_job(path, settings), algorithms, sweep)
    out = out or default_folder(f"compare-{path.stem}")
    check_folder(out, overwrite=overwrite)
    traces = compare(races, say, search=search, sockets=sockets, plugins=plugins)
    click.echo(summary_table(traces))
    write_results(out, traces, figures(printable(path.name), traces, sweep), say)
