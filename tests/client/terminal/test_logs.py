import logging

from peeropt.terminal import logs


def test_refusals_cannot_flood_the_log(monkeypatch, capsys):
    now = [1.0]
    monkeypatch.setattr(logs, "monotonic", lambda: now[0])
    monkeypatch.setattr(logging.root, "handlers", [])
    logs.show_logs()
    for number in range(1000):
        logging.warning("Refused peer %d.", number // 10)
    logging.warning("Waiting for Paris.")
    now[0] += 31
    logging.warning("Refused peer 0.")
    assert capsys.readouterr().err.splitlines() == [
        *(f"Refused peer {number}." for number in range(20)),
        "Waiting for Paris.",
        "Refused peer 0. (980 more were not shown.)",
    ]
