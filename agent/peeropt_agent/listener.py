"""The port at which an agent's neighbours dial it, if it has one."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from peeropt_agent.config import AgentConfig, Environment
from peeropt_proto.transport import Handler, Route

log = logging.getLogger("peeropt.agent")


@asynccontextmanager
async def listening(config: AgentConfig, env: Environment, accept: Handler) -> AsyncIterator[str]:
    """Gives the address to advertise, which is empty for an agent that opens no port."""
    if config.listen is None:
        log.info("%s opens no port.", config.name)
        yield ""
        return
    async with env.transport.serve(config.listen, {Route.LINK: accept}) as bound:
        env.on_listening(bound)
        log.info("%s listens on %s.", config.name, bound)
        yield config.advertised(bound)
