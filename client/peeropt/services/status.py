"""Asking a coordinator how its run, or its queue, stands."""

from collections.abc import Sequence

import msgspec

from peeropt.services.trust import transport_of
from peeropt.summary.queue import queue_counts
from peeropt_core.errors import InputError, RunError
from peeropt_core.formatting import aligned
from peeropt_core.queue_records import JobView, QueueView, recent
from peeropt_core.run_records import View, straggler_of
from peeropt_proto.array_codec import Refused
from peeropt_proto.queue_messages import queue_in
from peeropt_proto.transport import VERSION, Broken, Rejected, Route, read_first
from peeropt_proto.trust import Trust
from peeropt_proto.v1 import coordinator_pb2 as pb


async def ask(address: str, trust: Trust, proxy: str | None = None) -> View | QueueView:
    try:
        async with transport_of(trust, proxy).dial(address, Route.STATUS, None) as stream:
            await stream.write(pb.StatusQuery(version=VERSION).SerializeToString())
            answer = await read_first(stream, pb.StatusAnswer)
        if answer.refusal:
            raise InputError(answer.refusal)
        if not answer.HasField("queue"):
            return msgspec.json.decode(answer.view_json, type=View)
        run = msgspec.json.decode(answer.view_json, type=View) if answer.view_json else None
        return msgspec.structs.replace(queue_in(answer.queue), run=run)
    except Rejected as error:
        raise InputError(f"No trust with the coordinator at {address}: {error}") from None
    except (Broken, Refused, msgspec.DecodeError) as error:
        raise RunError(
            f"No coordinator answers at {address} ({error}). Check the address, and that it runs."
        ) from None


def status_lines(view: View | QueueView) -> list[str]:
    if isinstance(view, View):
        return _run_lines(view)
    lines = [f"serving: {queue_counts(view)}"]
    if view.sites:
        rows = [(site.name, site.state, site.host) for site in view.sites]
        lines += ["", *aligned([("site", "state", "host"), *rows])]
    if view.jobs:
        lines += ["", *job_lines(recent(view.jobs))]
    return lines + (["", *_run_lines(view.run)] if view.run else [])


def job_lines(jobs: Sequence[JobView]) -> list[str]:
    rows = [(str(job.id), job.analyst or "-", job.title, job.state, job.message) for job in jobs]
    return aligned([("job", "analyst", "model", "state", ""), *rows])


def _run_lines(view: View) -> list[str]:
    names = {agent.rank: agent.name for agent in view.agents}
    here = sum(agent.state not in ("missing", "lost") for agent in view.agents)
    up = sum(link.state in ("up", "relayed") for link in view.links)
    lines = [
        f"{view.phase}: {view.algorithm}, {here} of {len(names)} agents present, "
        f"{up} of {len(view.links)} links up"
    ]
    lines += map(str, view.history[-1:])
    width = max(map(len, names.values()))
    for agent in view.agents:
        where = agent.reason or agent.address or ""
        lines.append(f"{agent.rank:>4}  {agent.name:<{width}}  {agent.state:<8}  {where}".rstrip())
    if straggler := straggler_of(view.agents):
        lines.append(str(straggler))
    for link in view.links:
        if link.state != "up":
            why = f": {link.reason}" if link.reason else ""
            lines.append(f"link {names[link.a]} - {names[link.b]} is {link.state}{why}")
    lines += [event.text for event in view.events if event.kind == "refused"][-5:]
    if any(link.state == "down" for link in view.links):
        lines += [event.text for event in view.events if event.kind == "link-unmade"][-1:]
    return lines
