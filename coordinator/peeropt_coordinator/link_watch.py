"""What the agents say of their links: which are up, which are relayed, and why others are down."""

import logging
from collections.abc import Callable

from peeropt_coordinator.absence_deadlines import Absences
from peeropt_coordinator.journal import Journal
from peeropt_coordinator.roster import Connection, Roster
from peeropt_core.graphs.graph import Edge
from peeropt_proto.array_codec import Refused
from peeropt_proto.v1 import coordinator_pb2 as pb

_UNMADE_SECONDS = 10.0  # by then a dial that nobody answers has failed at both ends
_REMEDY = (
    "Start the coordinator with --relay, or open a port at either site and give its agent "
    "--listen and --advertise."
)


class LinkWatch:
    def __init__(
        self, journal: Journal, roster: Roster, note: Callable[[str, str, int], None], relay: bool
    ) -> None:
        self._journal, self._roster, self._note, self._relay = journal, roster, note, relay
        self.troubles: dict[Edge, str] = {}  # of the links that an end has reported down
        self._down: Absences[Edge] = Absences()
        self._unmade: Absences[Edge] = Absences()
        self._made: set[Edge] = set()  # at some time
        self._reported: set[Edge] = set()  # as never made

    def is_up(self, a: int, b: int) -> bool:
        present = self._roster.present
        return all(i in present and j in present[i].links_up for i, j in ((a, b), (b, a)))

    def hear(self, connection: Connection, state: pb.LinkState) -> None:
        other, relayed = state.neighbour, self._journal.relayed_links
        edge = (min(connection.rank, other), max(connection.rank, other))
        if other not in self._journal.agents:
            raise Refused("it reports on a link that it does not have")
        was_up, link = self.is_up(*edge), f"The link between {self._pair(edge)}"
        (connection.links_up.add if state.up else connection.links_up.discard)(other)
        if not state.up:
            self.troubles[edge] = state.reason[:500]
            if was_up:
                self._note("link-down", f"{link} is down.", logging.INFO)
        elif self.is_up(*edge):
            self._made.add(edge)
            troubled = self.troubles.pop(edge, "")
            if state.relayed and edge not in relayed:
                relayed.append(edge)
                self._note("link-relayed", f"{link} goes through the relay.", logging.INFO)
            elif edge in relayed and not state.relayed:
                relayed.remove(edge)
                self._note("link-up", f"{link} has left the relay.", logging.INFO)
            elif troubled:
                self._note("link-up", f"{link} is up.", logging.INFO)

    def overdue(self, now: float, patience: float) -> list[Edge]:
        """The links that have been down for `patience` seconds while all members worked."""
        down = [edge for edge in self._journal.edges if not self.is_up(*edge)]
        self._down.update(down, now + patience)
        unmade = (edge for edge in down if edge not in self._made and edge not in self._reported)
        self._unmade.update(unmade, now + min(patience, _UNMADE_SECONDS))
        for edge in self._unmade.overdue(now):
            self._reported.add(edge)
            text = f"{self._pair(edge)} cannot reach each other. {self.explanation(edge)}"
            self._note("link-unmade", text.strip(), logging.WARNING)
        return self._down.overdue(now)

    def pause(self) -> None:
        """While a member is missing, no link is to blame."""
        self._down.update((), 0.0)
        self._unmade.update((), 0.0)

    def explanation(self, edge: Edge) -> str:
        """Sentences for the operator: what to do about a link that is down, and its last error."""
        sentences = [] if self._relay or edge in self._made else [_REMEDY]
        if edge in self.troubles:
            sentences.append(f"Last seen: {self.troubles[edge]}.")
        return " ".join(sentences)

    def _pair(self, edge: Edge) -> str:
        return " and ".join(map(self._roster.name, edge))
