"""What an agent's first message must show, on its line for a run and on a standing one."""

from peeropt_core.errors import InputError
from peeropt_core.graphs.spec import MAX_NAME
from peeropt_proto.address import Address
from peeropt_proto.transport import Stream, version_mismatch
from peeropt_proto.v1 import coordinator_pb2 as pb


class Unwelcome(Exception):
    """The agent is refused. A `passing` cause may be gone within seconds."""

    def __init__(self, reason: str, *, passing: bool = False) -> None:
        super().__init__(reason)
        self.refusal = pb.FromCoordinator(refusal=pb.Refusal(reason=reason, passing=passing))


def check_hello(hello: pb.Hello, stream: Stream) -> None:
    if reason := version_mismatch(hello.version, f"The agent {hello.name!r}"):
        raise Unwelcome(reason)
    if not 0 < len(hello.name) <= MAX_NAME or not hello.name.isprintable():
        raise Unwelcome(f"A name must have 1 to {MAX_NAME} printable characters.")
    if not stream.is_from(hello.name):
        raise Unwelcome(f"Its certificate is not for the name {hello.name!r}.")


def address_of(hello: pb.Hello, stream: Stream) -> str:
    """Where its neighbours are to dial the agent. Empty if it opens no port."""
    if not hello.address:
        return ""
    try:
        address = Address.parse(hello.address)
    except InputError as error:
        raise Unwelcome(str(error)) from None
    return str(address._replace(host=stream.host) if address.is_wildcard else address)


def namesake(name: str) -> Unwelcome:
    return Unwelcome(
        f"Another agent called {name!r} is connected. Give each its own --name.", passing=True
    )


def superseded(name: str) -> Unwelcome:
    """For the earlier of two lines with one token."""
    return Unwelcome(f"{name!r} has connected again with the same state folder.")
