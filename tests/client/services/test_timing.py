"""Where the time goes, from the agents to everything that shows it."""

from msgspec.structs import replace

from peeropt.run_folder import files
from peeropt.runs.result import result_of
from peeropt.services import metric_values
from peeropt.services.status import status_lines
from peeropt.web.document import document
from peeropt.web.page_data import page_of_view
from peeropt_core.run_records import AgentView, View
from peeropt_core.timing import Timing
from tests.support.cluster import over_sockets
from tests.support.methods import plan_for

REST = 0.1


def test_a_slow_sites_time_is_its_own_and_reaches_the_run_folder(tmp_path):
    plan = plan_for("p2d2", at_most=100)
    record, model = over_sockets(plan, tmp_path, settings=lambda rank: {"pace": REST * (rank == 1)})
    rested = 0.9 * REST * len(record.history)
    assert record.timing[1].computing >= rested
    assert all(own.computing > 0 and own.waiting > 0 for own in record.timing.values())

    slow = replace(record, timing=record.timing | {1: Timing(600.0, 1.0)})
    files.save(result_of(plan.job, plan.blueprint, slow, model), tmp_path / "run")
    assert files.load(tmp_path / "run").timing[:2] == (record.timing[0], Timing(600.0, 1.0))
    assert "agent-1 is holding the others up" in (tmp_path / "run/report.html").read_text()


def test_the_status_the_page_and_the_metrics_name_the_straggler():
    seconds = {"Lima": 1.0, "<Oslo>": 6.0, "Pune": 1.5}
    agents = [
        AgentView(rank, name, "working", timing=Timing(own, 6.0 - own))
        for rank, (name, own) in enumerate(seconds.items())
    ]
    view = View("running", "newton", 1, 6.0, agents, [], [], [])
    assert any(line.startswith("<Oslo> is holding the others up") for line in status_lines(view))
    assert "&lt;Oslo&gt; is holding the others up" in document(page_of_view(view), live=True)
    metrics = {metric.name: metric.values for metric in metric_values.of_coordinator(view)}
    assert metrics["run_straggler"] == {"Lima": 0, "<Oslo>": 1, "Pune": 0}
    assert metrics["run_computing_seconds_total"] == seconds
