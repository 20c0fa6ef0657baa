// This module keeps the queue up to date. While someone is working in it, it says so instead.
import { restoreDrafts } from "./drafts.js";
import { all, one } from "./page.js";
import { ask } from "./server.js";
import { rowsAreAboutToMove } from "./steady.js";

// Rows must not move under someone who is about to click.
const STILL_MS = 8_000;

let lastTouched = 0;
for (const name of ["keydown", "pointerdown", "pointermove", "wheel"]) {
  addEventListener(name, () => (lastTouched = Date.now()), { passive: true });
}
one("#out-of-date button")?.addEventListener("click", () => refresh({ evenIfBusy: true }));

function isBusy() {
  const isEdited = (field) => field.value !== field.defaultValue;
  return Date.now() - lastTouched < STILL_MS || one("#queue .menu[open]") || all("#queue [type=search]").some(isEdited);
}

// Swap in the new queue, keeping what was unfolded, typed, focused and in view.
function replaceQueue(fresh) {
  const sameRow = (row) => row && one(`[data-row="${row.dataset.row}"]`);
  const unfolded = all("#queue [data-flag] > details[open]").map((each) => each.parentElement.dataset.flag);
  const focused = document.activeElement.closest("[data-row]");
  const topRow = scrollY > 0 && all("[data-row]").find((row) => row.getBoundingClientRect().top >= 0);
  const top = topRow && topRow.getBoundingClientRect().top;

  rowsAreAboutToMove();
  one("#queue").replaceWith(fresh);
  for (const flag of unfolded) one(`[data-flag="${flag}"] > details`)?.setAttribute("open", "");
  restoreDrafts();
  sameRow(focused)?.focus({ preventScroll: true });
  if (sameRow(topRow)) scrollBy(0, sameRow(topRow).getBoundingClientRect().top - top);
}

async function refresh({ evenIfBusy = false } = {}) {
  const url = new URL(location);
  url.searchParams.set("background", "");
  const page = new DOMParser().parseFromString(await (await ask(url)).text(), "text/html");
  if (isBusy() && !evenIfBusy) return;
  replaceQueue(page.querySelector("#queue"));
  one("#out-of-date").hidden = true;
}

// `version` is that of the queue as the server now has it.
export async function catchUp(version) {
  const isStale = () => one("#queue").dataset.version !== version;
  if (!one("#queue")) return;
  if (isStale() && !isBusy()) return refresh();
  one("#out-of-date").hidden = !isStale();
}
