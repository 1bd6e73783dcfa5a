"""`peeropt status`: how a run stands."""

from pathlib import Path

import click

from peeropt.cli import service_options, shared_options
from peeropt_core.formatting import printable


@click.command("status")
@service_options.coordinator
@service_options.certs
@shared_options.insecure
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(coordinator: str, certs: Path | None, insecure: bool, as_json: bool) -> None:
    """Say who has joined, who is missing and which link is down."""
    import asyncio

    import msgspec

    from peeropt.services.status import ask, describe
    from peeropt.services.trust import trust_of

    view = asyncio.run(ask(coordinator, trust_of(certs, insecure)))
    click.echo(msgspec.json.encode(view) if as_json else printable("\n".join(describe(view))))
