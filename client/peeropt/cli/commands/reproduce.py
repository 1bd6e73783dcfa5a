"""`peeropt reproduce`: one of the papers' experiments."""

from pathlib import Path

import click

from peeropt.cli import shared_options
from peeropt.terminal.logs import say
from peeropt_core.errors import InputError


@click.command("reproduce")
@click.argument("name", required=False)
@click.option("--list", "listing", is_flag=True, help="List the experiments.")
@click.option("--quick", is_flag=True, help="A small version that takes seconds.")
@click.option("--data", type=click.Path(path_type=Path), help="The folder of real data sets.")
@shared_options.sockets
@shared_options.out
@shared_options.overwrite
@shared_options.settings
def command(
    name: str | None,
    listing: bool,
    quick: bool,
    data: Path | None,
    sockets: bool,
    out: Path | None,
    overwrite: bool,
    settings: tuple[str, ...],
) -> None:
    """Rerun an experiment from the papers, and check its claims."""
    from peeropt.experiments import catalog, race_output
    from peeropt.experiments.claims import judge
    from peeropt.experiments.plots import draw
    from peeropt.experiments.reproduction import reproduce
    from peeropt.run_folder.locking import default_folder

    if listing:
        for known in catalog.names():
            click.echo(f"{known:<25}{catalog.load(known).title}")
        return
    if name is None:
        raise InputError("Name an experiment. `peeropt reproduce --list` shows them.")
    experiment = catalog.load(name, quick=quick)
    out = out or default_folder(name)
    race_output.check_folder(out, overwrite=overwrite)
    title = experiment.title + " (quick)" * quick
    say(f"{title}, after {experiment.paper}.")
    traces = reproduce(experiment, data, say, settings=settings, sockets=sockets)
    by_label = {trace.label: trace for trace in traces}
    findings = [judge(claim, by_label) for claim in experiment.claims.values()]
    click.echo(race_output.summary_table(traces) + "\n")
    for finding in findings:
        click.echo(finding)
    figures: race_output.Figures = {"plot": lambda: draw(title, experiment.panels, traces)}
    race_output.write_results(out, traces, figures, say)
    race_output.write_findings(out, findings)
