// This module makes sure that a click in a list acts on the patient whom the person saw.
//
// A list marks each row with `data-row`. Rows move after a form in one is sent, and when the list
// refreshes itself. A click is ignored if another
// patient or flag was at that spot just before, and the person has had no time to notice the
// change or has not moved the mouse since.
import { all, currentAddress, one, recall, remember } from "./page.js";

const TIME_TO_NOTICE_MS = 2_500;
const TIME_TO_READ_MS = 1_500;
const SAME_SPOT_PX = 24;

let pointer;
// The layout before the rows last moved: { areas, pointer, noticedAt }.
let before;

const isNear = (a, b) => a && b && Math.hypot(a.x - b.x, a.y - b.y) <= SAME_SPOT_PX;
const holds = (area, { x, y }) => area.left <= x && x <= area.right && area.top <= y && y <= area.bottom;

function subjectOf(node) {
  return { row: node.closest("[data-row]")?.dataset.row, flag: node.closest("[data-flag]")?.dataset.flag };
}

// The areas are listed topmost first: an open menu lies over the rows below its own.
function layout() {
  const nodes = ["[data-row] .menu[open] > :last-child", "[data-row] [data-flag]", "[data-row]"].flatMap(all);
  const areas = nodes.map((node) => ({ ...node.getBoundingClientRect().toJSON(), ...subjectOf(node) }));
  return { areas, pointer };
}

export function rowsAreAboutToMove() {
  before = { ...layout(), noticedAt: Date.now() + TIME_TO_NOTICE_MS };
}

function isMisdirected(click) {
  const spot = { x: click.clientX, y: click.clientY };
  const meant = before.areas.find((area) => holds(area, spot));
  const hit = subjectOf(click.target);
  const reviewsAnotherFlag = click.target.closest("button") && meant?.flag !== hit.flag;
  const isOther = meant?.row !== hit.row || reviewsAnotherFlag;
  return isOther && (Date.now() < before.noticedAt || isNear(before.pointer, spot));
}

function onClick(click) {
  // A click that the keyboard made has no position, and a `detail` of 0.
  if (!before || !click.detail || !click.target.closest("[data-row] :is(a, button, summary)")) return;
  if (!isMisdirected(click)) {
    before = undefined;
    return;
  }
  click.preventDefault();
  click.stopPropagation();
  // The person has now been told. A click that comes once they could have read it is meant.
  if (!before.isTold) before = { areas: before.areas, noticedAt: Date.now() + TIME_TO_READ_MS, isTold: true };
  one("#moved").hidden = false;
  setTimeout(() => (one("#moved").hidden = true), 2 * TIME_TO_NOTICE_MS);
}

export function guardClicks() {
  const carried = recall("layout");
  // After a review the person expects rows to move, so only a click on the same spot is doubted.
  if (carried?.url === currentAddress()) [before, pointer] = [{ ...carried, noticedAt: 0 }, carried.pointer];
  remember("layout", null);

  const follow = ({ clientX: x, clientY: y, type }) => {
    pointer = { x, y };
    if (before && type === "pointermove" && !isNear(before.pointer, pointer)) before.pointer = undefined;
  };
  for (const name of ["pointermove", "pointerdown"]) addEventListener(name, follow, { passive: true });
  // Someone who scrolls is looking at the rows as they now are.
  for (const name of ["wheel", "touchmove"]) addEventListener(name, () => (before = undefined), { passive: true });
  addEventListener("click", onClick, { capture: true });
  addEventListener("submit", ({ target }) => {
    if (target.closest("[data-row]")) remember("layout", { ...layout(), url: currentAddress() });
  });
}
