"""`peeropt describe`: what the sites of a standing coordinator hold."""

from collections.abc import Sequence
from pathlib import Path

import click

from peeropt.cli import service_options, shared_options


@click.command("describe")
@service_options.coordinator
@click.option("--categorical", metavar="A,B", help="Count the rows in these columns' categories.")
@click.option("--exclude", metavar="A,B", help="Leave these columns out.")
@shared_options.settings
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@service_options.analyst_wait
@service_options.dialling
def command(
    coordinator: str,
    categorical: str | None,
    exclude: str | None,
    settings: Sequence[str],
    as_json: bool,
    wait: float,
    certs: Path | None,
    insecure: bool,
    proxy: str | None,
) -> None:
    """Show the sites, their columns, and pooled counts, means, deviations and missing shares."""
    from peeropt.cli import data_options
    from peeropt.cli.submitting import status_printer
    from peeropt.execution.remote_run import DESCRIBING, client_for, describe_remotely
    from peeropt.services.analyst_client import Watcher
    from peeropt_core.job.spec import parse_job
    from peeropt_core.job.toml_file import override

    lists = {"categorical": categorical, "exclude": exclude}
    flags = {name: [value] for name, value in lists.items() if value}
    job = parse_job(data_options.apply(override(DESCRIBING, settings), flags))
    client = client_for(coordinator, certs, insecure, proxy, wait)
    description = describe_remotely(client, job, Watcher(status_printer(waits_only=True)))
    click.echo(description.to_bytes().decode().rstrip() if as_json else repr(description))
