"""The flags that choose a table's columns. A refusal of a file ends with some of them."""

from collections.abc import Mapping
from typing import Any

import click

from peeropt.api.shorthand_keys import COLUMN_KEYS
from peeropt.cli.shared_options import combined

_LISTS = ("exclude", "categorical")
options = combined(
    click.option("--formula", help='The target and the terms, as in "y ~ age + C(pain)".'),
    click.option("--names", metavar="A,B", help="The columns' names, where there is no header."),
    click.option("--exclude", multiple=True, metavar="A,B", help="Leave these columns out too."),
    click.option("--categorical", multiple=True, metavar="A,B", help="These hold categories too."),
    click.option("--missing", help="For a missing cell: error (default), drop, mean or zero."),
    click.option("--positive", metavar="A,B", help="The labels of the positive class."),
    click.option("--weights", metavar="COLUMN", help="Each row's weight."),
    click.option("--offset", metavar="COLUMN", help="Added to each row's linear predictor."),
    click.option("--exposure", metavar="COLUMN", help="An offset of this column's logarithm."),
    click.option("--event", metavar="COLUMN", help="For cox: 1 where the time was observed."),
)


def take(given: dict[str, Any]) -> dict[str, Any]:
    """Removes these flags from a command's arguments, and returns those that were set."""
    return {name: value for name in COLUMN_KEYS if (value := given.pop(name))}


def apply(tables: Mapping[str, Any], flags: Mapping[str, Any]) -> dict[str, Any]:
    """--exclude and --categorical add to the job's lists, so that pasting them loses nothing."""
    from peeropt_core.job.toml_file import assign, listed

    tables = dict(tables)
    for name, value in flags.items():
        if name in _LISTS:
            data = tables.get("data")
            before = data.get(name) if isinstance(data, Mapping) else None
            added = [item for text in value for item in listed(text)]
            value = list(dict.fromkeys([*(before if isinstance(before, list) else ()), *added]))
        elif name in ("names", "positive"):
            value = listed(value)
        tables = assign(tables, f"data.{name}", value)
    return tables
