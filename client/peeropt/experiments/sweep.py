"""A list of values for one key of a job, over which a race is repeated."""

import json
import tomllib
from dataclasses import dataclass

from peeropt_core.errors import InputError

MAX_VALUES = 50


@dataclass(frozen=True)
class Sweep:
    key: str  # "section.key" or "seed"
    values: tuple[str, ...]  # each as it would follow the = of a setting

    @classmethod
    def parse(cls, text: str) -> "Sweep":
        """From "section.key=value,value,…". A value that has commas goes in quotes or brackets."""
        key, equals, listed = (part.strip() for part in text.partition("="))
        values = _values(listed)
        if not equals or not 0 < len(values) <= MAX_VALUES:
            raise InputError(
                f"Cannot read --vary {text!r}. Give a key and 1 to {MAX_VALUES} values, as in "
                "network.link_failure=0,0.3,0.6."
            )
        if key == "algorithm.name":
            raise InputError("Name the methods in --algorithms, and vary another key.")
        if twice := [value for value in values if values.count(value) > 1]:
            raise InputError(f"--vary has {twice[0]!r} twice. Remove one.")
        return cls(key, values)


def _values(listed: str) -> tuple[str, ...]:
    if any(mark in listed for mark in "[\"'"):
        try:
            items = tomllib.loads(f"values = [{listed}]")["values"]
            return tuple(json.dumps(item, ensure_ascii=False) for item in items)
        except (tomllib.TOMLDecodeError, TypeError):
            pass  # plain text after all, such as a path with an apostrophe
    return tuple(value for item in listed.split(",") if (value := item.strip()))
