"""Masked sums: the root of the tree learns totals, and nobody learns another agent's term.

The scheme is the pairwise masking of Bonawitz et al., "Practical Secure Aggregation for
Privacy-Preserving Machine Learning", without its secret sharing: when an agent is lost, the run
waits for it and opens a new epoch with new keys.
"""

from peeropt_core.graphs.place import Place
from peeropt_core.job.spec import Job
from peeropt_core.masking.party import Party
from peeropt_core.network import Network


def network_for(job: Job, place: Place, party: Party) -> Network:
    """An agent's network for one epoch of `job`."""
    if not job.privacy.masked:
        return Network(place)
    from peeropt_core.masking.network import MaskedNetwork  # cryptography is slow to load

    return MaskedNetwork(place, party)
