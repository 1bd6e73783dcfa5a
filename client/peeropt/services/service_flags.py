"""What both services offer their operator: trust, logs, metrics and a heartbeat."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from peeropt.plugins import load_plugins
from peeropt.services.handshake_log import log_failed_handshakes
from peeropt.services.metric_values import MetricValue
from peeropt.services.trust import trust_of
from peeropt.terminal.logs import show_logs
from peeropt_proto.address import Address
from peeropt_proto.trust import Trust

log = logging.getLogger("peeropt")

_BEAT_SECONDS = 2.0


def check_http(address: str, trust: Trust) -> None:
    wanted = Address.parse(address)
    trust.check(wanted)
    if trust.credentials and not wanted.is_loopback:
        log.warning("%s serves plain HTTP: whoever can reach it can read it.", wanted)


@dataclass(frozen=True)
class ServiceFlags:
    listen: str
    certs: Path | None
    insecure: bool
    metrics: str | None
    heartbeat: Path | None
    log_format: str
    plugins: Sequence[str]

    def begin(self) -> Trust:
        """Set the process up, and refuse what cannot work before anything is written."""
        if self.certs is not None:
            log_failed_handshakes()
        show_logs(logging.INFO, as_json=self.log_format == "json")
        trust = trust_of(self.certs, self.insecure)
        trust.check(Address.parse(self.listen))
        if self.metrics is not None:
            check_http(self.metrics, trust)
        load_plugins(self.plugins)
        return trust

    @contextlib.asynccontextmanager
    async def monitored(self, read: Callable[[], list[MetricValue]]) -> AsyncIterator[None]:
        with contextlib.ExitStack() as stack:
            if self.metrics is not None:
                from peeropt.services.prometheus import serve_metrics

                url = stack.enter_context(serve_metrics(self.metrics, read))
                log.info("Metrics are at %s", url)
            if self.heartbeat is not None:
                stack.callback(asyncio.create_task(_beat(self.heartbeat)).cancel)
            yield


async def _beat(path: Path) -> None:
    try:
        while True:
            path.touch()
            await asyncio.sleep(_BEAT_SECONDS)
    except OSError as error:
        log.warning("Cannot write the heartbeat %s: %s.", path, error.strerror)
