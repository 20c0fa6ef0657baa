// This module polls the server, and announces new urgent flags on whichever page is open.
import { all, one, recall, remember } from "./page.js";
import { catchUp } from "./queue.js";
import { ask } from "./server.js";

const POLL_MS = 10_000;
const MOST_ANNOUNCED = 20;

const title = document.title;
let hasWorked = false;
let announced = [];

function markSeen(keys) {
  remember("seen", [...new Set([...(recall("seen") ?? []), ...keys])]);
}

async function announce(keys) {
  const shown = keys.slice(0, MOST_ANNOUNCED);
  if (String(shown) !== String(announced)) {
    const query = new URLSearchParams(shown.map((key) => ["show", key]));
    const news = shown.length && (await (await ask(`${document.body.dataset.news}?${query}`)).json());
    one("#news").innerHTML = news ? news.html : "";
    announced = shown;
  }
  document.title = keys.length ? `(${keys.length} urgent) ${title}` : title;
}

async function poll() {
  try {
    // Typing a long note is not idleness, so it keeps the login alive.
    const url = document.body.dataset.news + (hasWorked ? "?active" : "");
    hasWorked = false;
    const { urgent, version } = await (await ask(url)).json();
    const seen = recall("seen") ?? [];
    await announce(urgent.filter((key) => !seen.includes(key)));
    await catchUp(version);
    one("#offline").hidden = true;
  } catch {
    one("#offline").hidden = false;
  }
}

export function watchForNews() {
  // A tab's first queue is its starting point. A later flag is announced on every page until it
  // is opened, acknowledged or dismissed, since it may lie above the part that is being read.
  if (one("#queue") && !recall("hasBegun")) {
    markSeen(one("#queue").dataset.urgent.split(" "));
    remember("hasBegun", true);
  }
  markSeen(all("[data-seen]").map((flag) => flag.dataset.seen));

  for (const name of ["keydown", "pointerdown", "wheel"]) {
    addEventListener(name, () => (hasWorked = true), { passive: true });
  }
  addEventListener("click", ({ target }) => {
    if (!target.matches("[data-dismiss]")) return;
    markSeen(announced);
    announce([]);
  });
  const pollForEver = () => poll().then(() => setTimeout(pollForEver, POLL_MS));
  pollForEver();
}
