"""Flags that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])


def combined(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    """Several options as one decorator. The help lists them in this order."""

    def decorate(command: F) -> F:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


settings = click.option(
    "--set", "settings", multiple=True, metavar="SECTION.KEY=VALUE", help="Set a key of the job."
)
out = click.option(
    "--out", type=click.Path(path_type=Path), help="The run folder. Default: a new one in runs/."
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace the run that --out holds.")
resume = click.option("--resume", is_flag=True, help="Go on with a stopped or failed run.")
simulate = click.option("--simulate", is_flag=True, help="Run all agents in one process.")
sockets = click.option("--sockets", is_flag=True, help="A process for each agent, over gRPC.")
plugins = click.option(
    "--plugin",
    "plugins",
    multiple=True,
    metavar="MODULE|FILE.py",
    help="Load your own algorithm, loss or constraint.",
)
page = click.option("--page", metavar="HOST:PORT", help="Serve the live page here.")
job = click.argument("job", metavar="JOB.toml", type=click.Path(path_type=Path))
