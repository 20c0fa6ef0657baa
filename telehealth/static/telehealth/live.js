// This script keeps the live board up to date, sends its forms without a reload, and sounds
// its alarm. Without it the board is a plain page.
import { element, one } from "./review/page.js";
import { renewCsrfToken } from "./review/sending.js";
import { ask } from "./review/server.js";
import { rowsAreAboutToMove } from "./review/steady.js";

const POLL_MS = 2_000;
// After this long without an answer, the board says that it has lost the server.
const STALE_MS = 10_000;
// People must not change places under somebody who is about to click.
const STILL_MS = 3_000;
const RENEW_MS = 30_000;

const board = one("#board");
const people = board.querySelector(".people");
const alarmButton = one("#alarm");

let answeredAt = Date.now();
let renewedAt = Date.now();
let touchedAt = 0;
let requestsSent = 0;
let newestShown = 0;
// The buttons whose forms are being sent, or are waiting for their turn.
const pressed = new Set();
let lastSending = Promise.resolve();
let speaker = null;
let wakeLock = null;

const parse = (html) => new DOMParser().parseFromString(html, "text/html");

// Showing a newer board

function replaceChangedParts(shown, fresh) {
  for (const part of fresh.querySelectorAll(":scope > [data-part]")) {
    const old = shown.querySelector(`:scope > [data-part="${part.dataset.part}"]`);
    if (!old.querySelector("details[open]") && !old.isEqualNode(part)) old.replaceWith(part);
  }
}

// The buttons are replaced only when a flag has changed, so that no click or note is lost.
function updateFlags(tile, fresh) {
  const [shown, flags] = [tile, fresh].map((each) => each.querySelector(".flags"));
  if (shown.dataset.version !== flags.dataset.version && !shown.querySelector("details[open]")) {
    if (shown.contains(document.activeElement)) tile.focus({ preventScroll: true });
    shown.replaceWith(flags);
  } else if (shown.children.length === flags.children.length) {
    const [oldTexts, texts] = [shown, flags].map((each) => each.querySelectorAll(".reason, .flag-head"));
    texts.forEach((text, place) => oldTexts[place].isEqualNode(text) || oldTexts[place].replaceWith(text));
  }
}

// Moving an element takes the focus out of it, so the others are moved around the focused tile.
function putInOrder(tiles) {
  if (tiles.every((tile, place) => people.children[place] === tile)) return;
  const focused = tiles.findIndex((tile) => tile.contains(document.activeElement));
  if (focused < 0) return people.append(...tiles);
  tiles[focused].before(...tiles.slice(0, focused));
  tiles[focused].after(...tiles.slice(focused + 1));
}

function show(fresh) {
  const order = (within) => String([...within.querySelectorAll(".person")].map((tile) => tile.id));
  const someoneLeaves = [...people.children].some((tile) => !fresh.ownerDocument.getElementById(tile.id));
  const mayReorder = Date.now() - touchedAt > STILL_MS;
  if (someoneLeaves || (mayReorder && order(people) !== order(fresh))) rowsAreAboutToMove();
  const tiles = [...fresh.querySelectorAll(".person")].map((tile) => {
    const shown = document.getElementById(tile.id);
    if (!shown) return people.appendChild(tile);
    shown.className = tile.className;
    replaceChangedParts(shown, tile);
    updateFlags(shown, tile);
    return shown;
  });
  for (const gone of [...people.children].filter((tile) => !tiles.includes(tile))) gone.remove();
  if (mayReorder) putInOrder(tiles);
  replaceChangedParts(board, fresh);
  board.dataset.time = fresh.dataset.time;
}

async function refresh() {
  const number = ++requestsSent;
  // Watching people counts as activity, and keeps the login alive. An empty board does not.
  const renewsLogin = people.children.length && !pressed.size && Date.now() - renewedAt > RENEW_MS;
  if (renewsLogin) renewedAt = Date.now();
  const url = `${location.pathname}?poll${renewsLogin ? "" : "&background"}`;
  const response = await ask(url);
  const fresh = parse(await response.text()).querySelector("#board");
  // A slow answer must not undo a newer one.
  if (number < newestShown) return;
  show(fresh);
  newestShown = number;
  answeredAt = Date.now();
}

async function pollForEver() {
  // A failure needs no handling here: `checkHealth` sees that no answer has come.
  await refresh().catch(() => {});
  setTimeout(pollForEver, POLL_MS);
}

// The lost server, and the alarm

function checkHealth() {
  const isStale = Date.now() - answeredAt > STALE_MS;
  one("#lost-server").hidden = !isStale;
  board.classList.toggle("stale", isStale);
  const since = isStale ? `The numbers below are from ${board.dataset.time}.` : "";
  const note = one("#stale-since");
  if (note.textContent !== since) note.textContent = since;
  if (speaker && (isStale || board.querySelector(".unanswered"))) beep(isStale ? 440 : 880);
}

function beep(hertz) {
  for (const delay of [0, 0.3]) {
    const tone = new OscillatorNode(speaker, { frequency: hertz, type: "triangle" });
    tone.connect(speaker.destination);
    tone.start(speaker.currentTime + delay);
    tone.stop(speaker.currentTime + delay + 0.18);
  }
}

// A screen that has gone to sleep sounds no alarm. Browsers drop the lock when a tab is hidden.
async function keepScreenAwake() {
  await wakeLock?.release();
  wakeLock = speaker && (await navigator.wakeLock?.request("screen").catch(() => null));
}

// Browsers allow sound only after a click, so the alarm is off whenever the page is opened.
function toggleAlarm() {
  speaker?.close();
  speaker = speaker ? null : new AudioContext();
  alarmButton.setAttribute("aria-pressed", Boolean(speaker));
  alarmButton.querySelector("span").textContent = speaker ? "on" : "off";
  if (speaker) beep(660);
  keepScreenAwake();
}

// Sending a review or the end of a shift

function sayRefused(texts) {
  const lines = texts.map((text) => element("p", { className: "problem", textContent: text }));
  one("#refused").replaceChildren(...lines);
}

async function send(form, submitter) {
  renewCsrfToken(form);
  const body = new URLSearchParams(new FormData(form, submitter));
  // `form.action` would be the field of that name.
  const response = await fetch(form.getAttribute("action"), { method: "POST", body, signal: AbortSignal.timeout(3 * STALE_MS) });
  const page = parse(await response.text());
  const problems = [...page.querySelectorAll("main > .problem")].map((each) => each.textContent);
  if (page.querySelector("#board")) {
    one(".toasts").replaceChildren(...page.querySelectorAll(".toasts > *"));
    // The server runs a form with the same key only once, and this form stays on the page.
    form.elements.form_key.value = page.querySelector("#shifts [name=form_key]").value;
  } else if (!problems.length) {
    throw new Error(`The server answered ${response.status}`);
  }
  sayRefused(problems);
  submitter?.closest("details")?.removeAttribute("open");
  if (problems.length) return;
  // The event tells drafts.js that nothing typed is left to keep.
  form.reset();
  form.querySelector("textarea")?.dispatchEvent(new Event("input", { bubbles: true }));
}

async function sendAndRefresh(form, submitter) {
  try {
    await send(form, submitter);
    await refresh().catch(() => {});
  } catch {
    sayRefused(["Not done. The server did not take it. Try again."]);
  } finally {
    pressed.delete(submitter);
  }
}

// A second press of the same button is ignored. Another button's form waits for its turn.
function onSubmit(event) {
  const { target: form, submitter } = event;
  if (!form.matches("#shifts, #board [method=post]")) return;
  event.preventDefault();
  if (pressed.has(submitter)) return;
  pressed.add(submitter);
  lastSending = lastSending.then(() => sendAndRefresh(form, submitter));
}

for (const name of ["keydown", "pointerdown", "pointermove"]) {
  people.addEventListener(name, () => (touchedAt = Date.now()), { passive: true });
}
one("main").addEventListener("submit", onSubmit);
document.addEventListener("visibilitychange", keepScreenAwake);
alarmButton.addEventListener("click", toggleAlarm);
alarmButton.hidden = false;
setTimeout(pollForEver, POLL_MS);
setInterval(checkHealth, POLL_MS);
