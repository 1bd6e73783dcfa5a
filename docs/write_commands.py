"""Writes reference/commands.md from the commands' own help. Run it with `make docs`."""

import inspect
from collections import Counter
from pathlib import Path

import click

from peeropt.cli.main import peeropt

PAGE = Path(__file__).parent / "reference" / "commands.md"
INTRODUCTION = """\
<!-- Written by `make docs` from the commands' help. Change the help, not this page. -->
# Commands

Results go to standard output, and progress and logs go to standard error. Every flag is also an
environment variable: `--state-dir` is `PEEROPT_STATE_DIR`. `peeropt --version` prints the release.

| Exit status | Meaning |
| --- | --- |
| 0 | `converged`, or `max_iterations` (with a warning if a tolerance was missed) |
| 1 | `diverged` or `failed` |
| 2 | bad input |
| 130 | interrupted, or `stopped` |

## Shared flags

These mean the same to every command that names them as shared."""
HEADER = "| Flag | Meaning |\n| --- | --- |"
PLACEHOLDERS = {"text": "NAME", "integer": "N", "float": "X", "file": "FILE", "directory": "DIR"}


def options(command: click.Command) -> list[click.Option]:
    return [option for option in command.params if isinstance(option, click.Option)]


def placeholder(option: click.Option) -> str:
    if isinstance(option.type, click.Choice):
        return "|".join(option.type.choices)
    kind = option.type.name.split()[0]
    return option.metavar or PLACEHOLDERS.get(kind, kind.upper())


def row(option: click.Option) -> str:
    flag = " / ".join([option.opts[0], *option.secondary_opts])
    if not option.is_flag:
        flag += f" {placeholder(option)}"
    cells = f"`{flag}`", f"{option.help}{' Required.' if option.required else ''}"
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def section(name: str, command: click.Command, shared: list[str]) -> list[str]:
    usage = " ".join(command.collect_usage_pieces(click.Context(command))[1:])
    own = [row(option) for option in options(command) if row(option) not in shared]
    others = [f"`{option.opts[0]}`" for option in options(command) if row(option) in shared]
    parts = [f"## `{f'peeropt {name} {usage}'.strip()}`", inspect.cleandoc(command.help or "")]
    if own:
        parts.append("\n".join([HEADER, *own]))
    if others:
        parts.append(f"Shared flags: {', '.join(others)}.")
    return parts


def page() -> str:
    commands = peeropt.commands
    uses = Counter(row(option) for command in commands.values() for option in options(command))
    # A flag may have two meanings, of which only the more common one can be called shared.
    usual = {line.split()[1]: line for line in sorted(uses, key=uses.get) if uses[line] > 1}
    shared = sorted(usual.values())
    parts = [INTRODUCTION, "\n".join([HEADER, *shared])]
    for name, command in commands.items():
        parts += section(name, command, shared)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
