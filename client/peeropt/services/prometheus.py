"""Prometheus metrics over HTTP. Imported only for --metrics."""

import contextlib
from collections.abc import Callable, Iterator, Mapping

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from peeropt.services.metric_values import MetricValue
from peeropt.web.loop_snapshot import loop_snapshot
from peeropt_core.errors import InputError
from peeropt_proto.address import Address


class _Collector(Collector):
    def __init__(self, read: Callable[[], list[MetricValue]]) -> None:
        self._read = loop_snapshot(read)  # scrapes come on other threads

    def collect(self) -> Iterator[Metric]:
        return map(_family, self._read())


def _family(metric: MetricValue) -> Metric:
    kind = CounterMetricFamily if metric.name.endswith("_total") else GaugeMetricFamily
    name = f"peeropt_{metric.name}"
    if not isinstance(metric.values, Mapping):
        return kind(name, metric.meaning, metric.values)
    family = kind(name, metric.meaning, labels=[metric.label])
    for label, value in metric.values.items():
        family.add_metric([label], value)
    return family


@contextlib.contextmanager
def serve_metrics(address: str, read: Callable[[], list[MetricValue]]) -> Iterator[str]:
    """Give the URL. Enter it inside the event loop that `read` belongs to."""
    wanted, registry = Address.parse(address), CollectorRegistry()
    registry.register(_Collector(read))
    ProcessCollector(registry=registry)
    try:
        server, _ = start_http_server(wanted.port, wanted.host, registry)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or "that is not a host"
        raise InputError(f"Cannot serve metrics at {wanted}: {cause}. Choose another.") from None
    with server:
        try:
            yield f"http://{wanted._replace(port=server.server_port)}/metrics"
        finally:
            server.shutdown()
