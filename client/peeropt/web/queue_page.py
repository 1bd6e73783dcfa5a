"""The live page of a standing coordinator: its sites and jobs, above the run that is under way."""

from collections.abc import Iterable, Sequence

import htpy as h

from peeropt.summary.queue import queue_counts
from peeropt.web.document import header, html_page, run_cards
from peeropt.web.page_data import page_of_view, shown
from peeropt.web.tables import card
from peeropt_core.queue_records import QueueView, recent

_MAX_ROWS = 100
_RUN_CARDS = 4  # the script swaps parts by position, so an idle page has as many, hidden


def queue_document(view: QueueView) -> str:
    tables = h.div("#queue")[_sites(view), _jobs(view)]
    if view.run is None:
        title = h.header[h.h1["peeropt"], h.p[queue_counts(view)], h.p("#status.plain")["idle"]]
        hidden = [h.div(hidden=True)] * _RUN_CARDS
        return html_page("idle", h.main[h.div(".stack")[title, tables], hidden], live=True)
    page = page_of_view(view.run)
    main = h.main(class_={"joining": page.phase == "joining"})
    top = h.div(".stack")[header(page), tables]
    return html_page(page.phase, main[top, run_cards(page)], live=True)


def _sites(view: QueueView) -> h.Element:
    sites = sorted(view.sites, key=lambda site: site.state != "away")
    rows = [(site.name, site.state, site.host) for site in sites]
    return _card("Sites", ("Name", "State", "Host"), rows, "No site has connected yet.")


def _jobs(view: QueueView) -> h.Element:
    rows = [
        (str(job.id), job.analyst, job.title, job.state.replace("_", " "), job.message)
        for job in reversed(recent(view.jobs))
    ]
    return _card("Jobs", ("Job", "Analyst", "Model", "State", ""), rows, "No job has come yet.")


def _card(
    title: str, columns: Iterable[str], rows: Sequence[Sequence[str]], empty: str
) -> h.Element:
    table = h.table(".words")[
        h.thead[h.tr[(h.th[column] for column in columns)]],
        h.tbody[(h.tr[(h.td[shown(cell)] for cell in row)] for row in rows[:_MAX_ROWS])],
    ]
    more = len(rows) - _MAX_ROWS
    rest = h.p(".quiet")[f"and {more:,} more"] if more > 0 else None
    return card(title.lower(), title, table if rows else h.p(".quiet")[empty], rest)
