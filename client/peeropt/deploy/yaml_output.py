"""YAML in which every string stays a string, whichever parser reads it."""

import re
from typing import Any

import yaml

# PyYAML quotes what it would misread itself, but Go's parsers also misread "y", "1e3" and "0o7".
_PLAIN = re.compile(r"(?:[A-Za-z]{2}|\.?/)[A-Za-z0-9_./:-]*")


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _text(dumper: yaml.SafeDumper, text: str) -> yaml.Node:
    style = None if _PLAIN.fullmatch(text) else "|" if "\n" in text else '"'
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _text)


def to_yaml(comment: str, *documents: Any) -> bytes:
    text = yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, width=1000)
    return f"# {comment}\n{text}".encode()


def unexpanded(text: str) -> str:
    """Compose, and Kubernetes in a container's arguments, take $ to begin a variable."""
    return text.replace("$", "$$")
