"""`peeropt demo`: a run on bundled real data."""

from typing import Any

import click

from peeropt.cli import shared_options
from peeropt.cli.commands.run import run_job
from peeropt.datasets import FOLDER


@click.command("demo")
@shared_options.out
@shared_options.settings
@shared_options.simulate
@shared_options.resume
@shared_options.overwrite
@shared_options.page
def command(**given: Any) -> None:
    """Eight agents fit a sparse classifier to the Wisconsin breast-cancer data."""
    run_job(FOLDER / "demo.toml", {}, features=True, **given)
