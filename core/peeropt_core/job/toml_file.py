"""A job's tables as users give them: from a TOML file and from settings, with absolute paths."""

import csv
import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, get_args, get_type_hints

import msgspec

from peeropt_core.errors import InputError
from peeropt_core.graphs.topologies import TOPOLOGIES
from peeropt_core.graphs.weights import RULES
from peeropt_core.job.spec import Job, parse_job
from peeropt_core.text_files import read_text

_WINDOWS = "Write Windows paths with / or in 'single quotes'."
_PATHS = (("data", "path"), ("data", "shards"), ("data", "test"), ("network", "graph"))


def load_job(path: Path, overrides: Iterable[str] = ()) -> Job:
    """Read a job file. Each override is "section.key=value"."""
    return parse_job(override(_read_tables(path), overrides))


def source_tables(path: Path) -> dict[str, Any]:
    """The tables of a .toml job file, or of a job that names any other file as its data."""
    if path.suffix.lower() == ".toml":
        return _read_tables(path)
    return anchor({"data": {"path": path}}, Path())


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path) + "\n")  # so that the last line's error names it
    except tomllib.TOMLDecodeError as error:
        hint = f" {_WINDOWS}" if any(word in str(error) for word in ("escape", "hex value")) else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None


def _read_tables(path: Path) -> dict[str, Any]:
    return anchor(read_toml(path), path.parent)


def anchor(tables: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Make the paths in a job's tables absolute, taking them to be relative to `folder`."""

    def resolve(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [resolve(item) for item in value]
        if not isinstance(value, str | Path):
            return value
        if any(character < " " for character in str(value)):  # "data\train.csv" holds a tab
            raise InputError(f"The path {str(value)!r} has a control character. {_WINDOWS}")
        path = folder.absolute() / os.path.expanduser(value)  # noqa: PTH111 (spares an unknown ~user)
        windows = folder.absolute() / str(value).replace("\\", "/")
        return str(windows if windows.exists() and not path.exists() else path)

    tables = {key: dict(val) if isinstance(val, Mapping) else val for key, val in tables.items()}
    for section, key in (*_PATHS, ("network", "weights")):
        table = tables.get(section)
        if isinstance(table, dict) and key in table:
            path = resolve(table[key])
            # `weights` is a path only where it does not name a rule.
            is_file = Path(str(path)).suffix or Path(str(path)).is_file()
            if key != "weights" or (is_file and str(table[key]) not in RULES):
                table[key] = path
    return tables


def override(tables: Mapping[str, Any], overrides: Iterable[str]) -> dict[str, Any]:
    """Apply "section.key=value" settings, whose values are TOML, plain text or "a,b" lists."""
    tables = dict(tables)
    for setting in overrides:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"Cannot apply {setting!r}. Write section.key=value.")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
        if _takes_texts(name) and not (isinstance(value, list) and _fit(value, name)):
            quoted = isinstance(value, str) and value != text
            value = [value] if quoted else listed(text.removeprefix("[").removesuffix("]"))
        tables = assign(tables, name, value)
    return tables


def listed(text: str) -> list[str]:
    """The items of "a, b". One that holds a comma is written in double quotes."""
    cells = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])
    return [cell.strip() for cell in cells if cell.strip()]


def _key_type(name: str) -> Any:
    """The annotation of "section.key", or None if there is no such key."""
    annotation: Any = Job
    for part in name.split("."):
        structs = [
            k for k in (annotation, *get_args(annotation)) if hasattr(k, "__struct_fields__")
        ]
        annotation = get_type_hints(structs[0]).get(part) if structs else None
    return annotation


def _takes_texts(name: str) -> bool:
    """Whether the key takes a list of texts, and no single one."""
    return _fit(["a", "b"], name) and not _fit("a", name)


def _fit(value: object, name: str) -> bool:
    try:
        msgspec.convert(value, _key_type(name))
    except msgspec.ValidationError:
        return False
    return True


def _is_graph_file(topology: object) -> bool:
    return str(topology) not in TOPOLOGIES and os.path.isfile(str(topology))  # noqa: PTH113 (never raises)


def assign(tables: Mapping[str, Any], name: str, value: Any) -> dict[str, Any]:
    """Set "section.key", "seed" or "faults". A path is relative to the working directory."""
    if name in ("seed", "faults"):
        return {**tables, name: value}
    section, dot, key = name.partition(".")
    table = tables.get(section, {})
    if not dot or not isinstance(table, Mapping):
        raise InputError(f"Cannot set {name!r}. Write section.key, as in problem.l2.")
    if name == "network.topology" and _is_graph_file(value):
        key, table = "graph", {other: each for other, each in table.items() if other != key}
    if "." in key:  # as in data.test_reading.skip
        return {**tables, section: assign(table, key, value)}
    return {**tables, section: {**table, **anchor({section: {key: value}}, Path())[section]}}
