import pytest

from peeropt_core.timing import Stopwatch, Timing, straggler_among


def test_the_stopwatch_parts_waiting_from_the_rest():
    stopwatch = Stopwatch(iter([10.0, 11.0, 14.0, 16.0, 20.0, 25.0]).__next__)
    for _ in range(2):
        with stopwatch:
            pass
    assert stopwatch.read() == Timing(computing=8.0, waiting=7.0)


@pytest.mark.parametrize(
    ("computing", "expected"),
    [
        ({"a": 1.0, "b": 6.0, "c": 1.2}, "b"),
        ({"a": 1.0, "b": 6.0, "c": 5.9, "d": 1.0}, "b"),  # a second slow one does not hide it
        ({"a": 4.0, "b": 6.0, "c": 5.0}, None),
        ({"a": 0.01, "b": 0.5}, None),  # too short to matter
        ({"a": 100.0}, None),
    ],
)
def test_a_straggler_computes_far_longer_than_the_others(computing, expected):
    straggler = straggler_among({name: Timing(seconds) for name, seconds in computing.items()})
    assert (straggler and straggler.name) == expected
