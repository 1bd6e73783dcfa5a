"""The `peeropt` command."""

import signal
import sys
from importlib import import_module
from typing import Any

import click

from peeropt.environment import set_defaults
from peeropt.terminal.logs import show_logs
from peeropt_core.errors import InputError, PeeroptError
from peeropt_core.formatting import printable

_COMMANDS = (
    *("demo", "run", "predict", "report"),
    *("coordinator", "agent", "status", "split", "topology", "certs", "compose", "kubernetes"),
    *("submit", "describe", "check"),
    *("compare", "reproduce", "chaos"),
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except PeeroptError as error:
            click.echo(f"Error: {printable(str(error))}", err=True)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            sys.exit(130)


@click.group(
    cls=_Commands, epilog="Every flag is also a variable: --state-dir is PEEROPT_STATE_DIR."
)
@click.version_option(package_name="peeropt", message="%(package)s %(version)s")
def peeropt() -> None:
    """Fit one model to data that stays where it is."""


for _name in _COMMANDS:
    _command: click.Command = import_module(f"peeropt.cli.commands.{_name}").command
    for _option in _command.params:
        if isinstance(_option, click.Option) and not _option.envvar:
            _option.envvar = "PEEROPT_" + max(_option.opts, key=len)[2:].upper().replace("-", "_")
    peeropt.add_command(_command, _name)


def main() -> None:
    set_defaults()
    show_logs()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    peeropt()
