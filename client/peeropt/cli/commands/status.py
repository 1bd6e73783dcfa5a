"""`peeropt status`: how a run stands."""

from pathlib import Path

import click

from peeropt.cli import service_options
from peeropt_core.formatting import printable


@click.command("status")
@service_options.coordinator
@service_options.dialling
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(
    coordinator: str, certs: Path | None, insecure: bool, proxy: str | None, as_json: bool
) -> None:
    """Say who is there or missing, which links are down or relayed, and what is queued."""
    import asyncio

    import msgspec

    from peeropt.services.status import ask, status_lines
    from peeropt.services.trust import trust_of

    view = asyncio.run(ask(coordinator, trust_of(certs, insecure), proxy))
    click.echo(msgspec.json.encode(view) if as_json else printable("\n".join(status_lines(view))))
