"""One epoch of a run in lock step, from given snapshots and with given members."""

from dataclasses import dataclass

from peeropt_core.graphs.epoch_graph import arrange
from peeropt_core.network import Network
from peeropt_core.problems.base import Site
from peeropt_core.solver import simulator
from peeropt_core.solver.loop import Origin, Poll, Synced
from peeropt_core.solver.simulator import LockStep
from peeropt_core.solver.solve import solve
from peeropt_core.solver.sync_point import Wishes
from peeropt_proto.reliable_link import wire_size


@dataclass
class Epoch:
    finishes: list
    history: list
    snapshots: dict  # by rank, if it was stopped

    @property
    def status(self):
        return self.finishes[0].ending.status

    @property
    def model(self):
        return self.finishes[0].model


def epoch(plan, members, after=None, *, stop_at=None, exact=False, schema_of=None):
    """Go on from the epoch `after`. The schema is that of the members, or of `schema_of`."""
    job, tables, layout = plan.job, list(plan.tables().items()), arrange(plan.blueprint, members)
    schema = simulator.schema_of(job, dict(tables[rank] for rank in schema_of or members))
    nets = [Network(layout.place(rank, with_edges=True)) for rank in members]
    done = Epoch([], [], {})

    class Driver(LockStep):
        def _answer(self, i, request):
            if isinstance(request, Poll):
                return Wishes(stop=request.iteration == stop_at)
            if isinstance(request, Synced):
                done.snapshots[members[i]] = request.snapshot
                done.history += filter(None, [request.verdict.progress])
            return super()._answer(i, request)

    def origin(rank):
        if after is None:
            return Origin()
        return Origin(after.history[-1].iteration, after.snapshots.get(rank), exact)

    agents = [solve(Site(job, schema, *tables[n.rank]), n, origin(n.rank)) for n in nets]
    done.finishes = Driver(layout, nets, wire_size).run(agents)
    return done
