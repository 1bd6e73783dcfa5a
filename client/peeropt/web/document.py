"""The one renderer: a page as HTML with inline SVG. htpy escapes every string it is given."""

import base64
import hashlib
from functools import cache
from pathlib import Path

import htpy as h
from markupsafe import Markup

from peeropt.web.charts import charts
from peeropt.web.network_drawing import network
from peeropt.web.page_data import PageData, shown
from peeropt.web.timeline import timeline
from peeropt_core.formatting import size
from peeropt_core.run_records import straggler_of

_TONES = {
    "running": "busy",
    "converged": "good",
    "diverged": "bad",
    "failed": "bad",
}


@cache
def _asset(name: str) -> Markup:
    return Markup(Path(__file__).with_name(name).read_text(encoding="utf-8"))


def policy(*, live: bool) -> str:
    """A Content-Security-Policy that allows our own style and script, and nothing else."""

    def source(name: str) -> str:
        digest = hashlib.sha256(_asset(name).encode()).digest()
        return f"'sha256-{base64.b64encode(digest).decode()}'"

    rules = ["default-src 'none'", "base-uri 'none'", "form-action 'none'", "img-src data:"]
    rules.append(f"style-src {source('style.css')}")
    if live:
        rules += [f"script-src {source('live.js')}", "connect-src 'self'"]
    return "; ".join(rules)


def document(page: PageData, extra: h.Node = None, *, live: bool) -> str:
    main = h.main(data_ended=page.ended, class_={"joining": page.phase == "joining"})
    return html_page(page.phase, main[header(page), run_cards(page), extra], live=live)


def run_cards(page: PageData) -> list[h.Node]:
    return [_figures(page), network(page), charts(page), timeline(page)]


def html_page(phase: str, main: h.Element, *, live: bool) -> str:
    head = h.head[
        h.meta(charset="utf-8"),
        h.meta(http_equiv="Content-Security-Policy", content=policy(live=live)),
        h.meta(name="viewport", content="width=device-width, initial-scale=1"),
        h.link(rel="icon", href="data:,"),
        h.title[f"{_in_words(phase)} · peeropt"],
        h.style[_asset("style.css")],
    ]
    contact = h.p("#contact", role="status", hidden=True)[
        "No answer from the coordinator. This is the last that it showed; trying again."
    ]
    body = h.body[live and contact, main, live and h.script[_asset("live.js")]]
    return str(h.html(lang="en")[head, body])


def _in_words(phase: str) -> str:
    return shown(phase.replace("_", " "))


def header(page: PageData) -> h.Element:
    count, straggler = len(page.agents), straggler_of(page.agents)
    what = f"{shown(page.algorithm)} on {count:,} agent{'s' * (count != 1)}"
    return h.header[
        h.h1["peeropt"],
        h.p[what, ", simulated" * page.simulated],
        h.p(f"#status.{_TONES.get(page.phase, 'wary')}")[_in_words(page.phase)],
        h.p(".message")[shown(page.message, 2000)] if page.message else None,
        h.p(".message")[shown(str(straggler))] if straggler else None,
        [h.p(".message")[f"Warning: {shown(warning, 2000)}"] for warning in page.warnings],
    ]


def _figures(page: PageData) -> h.Element:
    last = page.history[-1] if page.history else None
    figures = {
        "Iteration": f"{last.iteration if last else 0:,}",
        "Objective": f"{last.objective:.8g}" if last else "–",
    }
    if page.stationarity is None:
        figures["Gap"] = "–" if last is None or last.gap is None else f"{last.gap:.3g}"
    else:
        figures["Stationarity"] = f"{page.stationarity:.3g}"
    figures |= {
        "Consensus error": f"{last.consensus_error:.3g}" if last else "–",
        "Sent": size(page.bytes),
        "Messages": f"{page.messages:,}",
        "Time": f"{page.seconds:,.{3 if 0 < page.seconds < 1 else 1}f} s",
    }
    return h.dl("#figures.card")[(h.div[h.dt[name], h.dd[text]] for name, text in figures.items())]
