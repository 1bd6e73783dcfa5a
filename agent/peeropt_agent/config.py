"""What an agent is given: its operator's choices, and its means of touching the world."""

import math
import secrets
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from time import perf_counter

from peeropt_agent.policy.gate import Gate
from peeropt_agent.worker_thread import ThreadWorker, Worker
from peeropt_core.atomic_files import Folder
from peeropt_core.data.table import Table
from peeropt_core.job.spec import Job
from peeropt_core.masking.party import Signer
from peeropt_proto.address import Address
from peeropt_proto.transport import Transport


async def _pass(iteration: int) -> None:
    return


@dataclass(frozen=True)
class AgentConfig:
    name: str
    coordinator: str
    # Gives the agent's rows for (job, rank, agents). The operator picks the file, never the job.
    load: Callable[[Job, int, int], Table]
    shard: str = ""  # the file's base name
    listen: str | None = "127.0.0.1:0"  # None: it opens no port
    advertise: str | None = None  # port 0 stands for the one that it listens on
    wait: float = 900.0  # seconds to go on with neither coordinator nor progress
    pace: float = 0.0  # seconds to rest at each sync point, so that a demo can be watched
    pace_for: float = math.inf  # seconds into the solve after which it rests no more
    data_is_fixed: bool = False  # no checkpoint can meet other rows, so they need no hash
    gate: Gate | None = None  # the site's policy, if it has one
    logs_outline: bool = False  # for an operator who is not also the job's author
    rows_follow_rank: bool = True  # if not, a change of rank needs no second reading
    standing: bool = False  # it works on one job after another, as under --serve

    @property
    def wants_masks(self) -> bool:
        return self.gate is not None and self.gate.rules.policy.masked

    def advertised(self, bound: str) -> str:
        """Where neighbours reach an agent that listens on `bound`."""
        host, port = Address.parse(self.advertise or bound)
        return str(Address(host, port or Address.parse(bound).port))


@dataclass(frozen=True)
class Environment:
    """With the event loop's clock, these are all its effects, so a simulation can replace them."""

    transport: Transport
    folder: Folder
    new_worker: Callable[[], Worker] = ThreadWorker
    new_token: Callable[[], str] = secrets.token_hex
    timer: Callable[[], float] = perf_counter  # finer than the loop's clock
    signer: Signer | None = None  # of the keys for masks; None without certificates
    on_listening: Callable[[str], None] = lambda address: None
    # For injecting faults: the agent awaits `hold` when it has done each of these iterations,
    marks: Sequence[int] = ()
    hold: Callable[[int], Awaitable[None]] = _pass
    # and dials these neighbours, by rank, at a proxy's address.
    detours: Mapping[int, str] = field(default_factory=dict)
