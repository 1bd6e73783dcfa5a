"""What an agent that cannot go on tells the coordinator. It never quotes data."""

from peeropt_core.errors import Declined, InputError, PeeroptError
from peeropt_proto.v1 import coordinator_pb2 as pb


def last_message(error: Exception, *, may_return: bool) -> pb.FromAgent:
    """With `may_return` the run waits for the agent, unless it declines the job."""
    declined = isinstance(error, Declined)
    if may_return and not declined:
        return pb.FromAgent(leave=pb.Leave(reason=_reason(error).rstrip(".")))
    bad_input = isinstance(error, InputError)
    failed = pb.Failed(reason=_reason(error), bad_input=bad_input, declined=declined)
    return pb.FromAgent(failed=failed)


def _reason(error: Exception) -> str:
    if isinstance(error, InputError):
        return error.redacted or "it cannot use its data; see its log"
    return str(error) if isinstance(error, PeeroptError) else type(error).__name__
