// The pages work without this. It watches for urgent flags, and keeps the reader's place.
"use strict";

const POLL_MS = 10_000;
// Rows must not move under someone who is about to click.
const STILL_MS = 8_000;
const MOST_ANNOUNCED = 20;

const one = (selector) => document.querySelector(selector);
const all = (selector) => [...document.querySelectorAll(selector)];
const recall = (name) => JSON.parse(sessionStorage.getItem(name));
const keep = (name, value) => sessionStorage.setItem(name, JSON.stringify(value));
const here = () => location.pathname + location.search;
const title = document.title;

let lastTouched = 0;
let lastSent;
let hasWorked = false;
let announced = [];

function markSeen(keys) {
  keep("seen", [...new Set([...(recall("seen") ?? []), ...keys])]);
}

// The login has ended: take the patients off the screen. The server keeps a note that was begun.
function leave() {
  const notes = [...all("details[open] textarea"), ...all("textarea")];
  const form = notes.find((note) => note.value)?.form;
  if (!form) return location.replace(here());
  form.append(Object.assign(document.createElement("input"), { type: "hidden", name: "draft" }));
  form.submit();
}

async function ask(url) {
  const response = await fetch(url, { redirect: "manual", signal: AbortSignal.timeout(3 * POLL_MS) });
  if (response.type === "opaqueredirect") leave();
  if (!response.ok) throw new Error(`The server answered ${response.status}`);
  return response;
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

function isBusy() {
  const isChanged = (field) => field.value !== field.defaultValue;
  return (
    Date.now() - lastTouched < STILL_MS ||
    one("#queue details[open]") ||
    all("#queue textarea, #queue [type=search]").some(isChanged)
  );
}

async function refreshQueue() {
  const url = new URL(location);
  url.searchParams.set("background", "");
  const fresh = new DOMParser().parseFromString(await (await ask(url)).text(), "text/html");
  if (isBusy()) return;
  const focused = document.activeElement.closest(".row")?.id;
  one("#queue").replaceWith(fresh.querySelector("#queue"));
  document.getElementById(focused)?.focus({ preventScroll: true });
}

async function poll() {
  try {
    // Typing a long note is not idleness.
    const url = document.body.dataset.news + (hasWorked ? "?active" : "");
    hasWorked = false;
    const { urgent, version } = await (await ask(url)).json();
    const seen = recall("seen") ?? [];
    await announce(urgent.filter((key) => !seen.includes(key)));
    if (one("#queue") && one("#queue").dataset.version !== version && !isBusy()) await refreshQueue();
    one("#offline").hidden = true;
  } catch {
    one("#offline").hidden = false;
  }
}

function watch() {
  // A tab's first queue is its starting point. A later flag is announced on every page until it
  // is opened, acknowledged or dismissed, since it may lie above the part that is being read.
  if (one("#queue") && !recall("hasBegun")) {
    markSeen(one("#queue").dataset.urgent.split(" "));
    keep("hasBegun", true);
  }
  markSeen(all("[data-seen]").map((flag) => flag.dataset.seen));
  const again = () => poll().then(() => setTimeout(again, POLL_MS));
  again();
}

function keepPlace() {
  const place = recall("place");
  if (one("#queue")) {
    const restore = () => scrollTo(0, place.top);
    if (place?.url === here() && recall("isReturning")) addEventListener("pageshow", restore);
    keep("isReturning", false);
    addEventListener("pagehide", () => keep("place", { url: here(), top: scrollY }));
  } else if (place && one("[data-back]")) {
    one("[data-back]").href = place.url;
  }
}

for (const name of ["keydown", "pointerdown", "pointermove", "wheel"]) {
  addEventListener(name, () => {
    lastTouched = Date.now();
    hasWorked ||= name !== "pointermove";
  }, { passive: true });
}
addEventListener("submit", (event) => {
  // A double click must not record a call twice.
  if (event.target === lastSent?.form && Date.now() - lastSent.at < STILL_MS) event.preventDefault();
  else lastSent = { form: event.target, at: Date.now() };
  keep("isReturning", Boolean(event.target.closest(".row")));
});
addEventListener("click", ({ target }) => {
  if (target.matches("[data-back]")) keep("isReturning", true);
  if (target.matches("[data-print]")) print();
  if (target.matches("[data-dismiss]")) {
    markSeen(announced);
    announce([]);
  }
  for (const menu of all(".menu[open]")) menu.open = menu.contains(target) || menu.closest(".in-line");
});
addEventListener("keydown", ({ key }) => {
  const menu = key === "Escape" && one(".menu[open]");
  if (menu) {
    menu.open = false;
    menu.querySelector("summary").focus();
  }
});

for (const button of all("[data-print]")) button.hidden = false;
if (document.body.dataset.news) {
  watch();
  keepPlace();
} else {
  sessionStorage.clear();
}
