"use strict";
// The server draws the page. This fetches it again and swaps the parts that have changed.
const main = document.querySelector("main");
const contact = document.getElementById("contact");
const headers = { "Peeropt-Tab": Math.random().toString(36).slice(2) };

function show(page) {
  const fresh = page.querySelector("main");
  const selection = getSelection();
  const ended = fresh.hasAttribute("data-ended");
  [...fresh.children].forEach((part, index) => {
    const old = main.children[index];
    const copying = !ended && !selection.isCollapsed && selection.containsNode(old, true);
    if (!copying && !old.isEqualNode(part)) old.replaceWith(part);
  });
  main.className = fresh.className;
  main.toggleAttribute("data-ended", ended);
  document.title = page.title;
}

async function refresh() {
  try {
    const answer = await fetch(location.pathname, { headers, signal: AbortSignal.timeout(10000) });
    if (!answer.ok) throw new Error(answer.statusText);
    show(new DOMParser().parseFromString(await answer.text(), "text/html"));
    contact.hidden = true;
  } catch {
    // After the end, silence is expected. Asking on lets the tab pick up a resumed or new run.
    contact.hidden = main.hasAttribute("data-ended");
  }
  setTimeout(refresh, main.hasAttribute("data-ended") ? 2000 : 500);
}

refresh();
