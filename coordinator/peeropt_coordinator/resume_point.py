"""Where a new epoch begins.

An era is a stretch with the same members, data and graph, in which the run is deterministic.

1. In the same era, if all agents hold a checkpoint of it, they resume the newest such: same bits.
2. If they share none, but the era began at iteration 0 and nobody has lost its state folder,
   they replay it from there: same bits.
3. Otherwise a new era begins from the newest iterates that anybody holds: same optimum.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from msgspec.structs import replace

from peeropt_coordinator.journal import Journal
from peeropt_coordinator.roster import Connection
from peeropt_core.data.summary import Summary

Key = tuple[int, int]  # era, iteration


@dataclass(frozen=True)
class Beginning:
    new_era: bool
    iteration: int
    checkpoints: Mapping[int, Key]  # by rank, for those who load one


def find_beginning(
    journal: Journal, members: Mapping[int, Connection], dead_links: list[tuple[int, int]]
) -> Beginning:
    held = {rank: set(connection.inventory or ()) for rank, connection in members.items()}
    if (list(members), dead_links) == (journal.members, journal.dead_links):
        records = [(journal.agents[rank], connection) for rank, connection in members.items()]
        if all(_is_unchanged(record.summary, connection.summary) for record, connection in records):
            shared = [key for key in set.intersection(*held.values()) if key[0] == journal.era]
            if shared:
                return Beginning(False, max(shared)[1], dict.fromkeys(members, max(shared)))
            if not journal.era_iteration and all(c.token == record.token for record, c in records):
                return Beginning(False, 0, {})
    newest = {rank: max(keys) for rank, keys in held.items() if keys}
    era, iteration = max(newest.values(), default=(0, 0))
    return Beginning(True, iteration, {r: key for r, key in newest.items() if key[0] == era})


def _is_unchanged(recorded: Summary, now: Summary | None) -> bool:
    """A journal of format 1 may lack the fingerprint and the positions, which then do not count."""
    return now is not None and recorded == replace(
        now,
        fingerprint=recorded.fingerprint and now.fingerprint,
        positions=recorded.positions and now.positions,
    )
