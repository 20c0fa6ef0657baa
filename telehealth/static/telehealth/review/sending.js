// This module looks at a form just before it is sent.
import { cookie, element } from "./page.js";

const DOUBLE_CLICK_MS = 8_000;

let reachableFor;

// Logging in again in another tab replaces the token that this page's forms were given.
export function renewCsrfToken(form) {
  const field = form.elements.csrfmiddlewaretoken;
  if (field && cookie("csrftoken")) field.value = cookie("csrftoken");
}

// The browser's word that it is offline is only a hint: a server on this machine still answers.
async function sendIfReachable(form, button) {
  try {
    await fetch("/healthz", { cache: "no-store" });
  } catch {
    const textContent = "Not sent: there is no connection. What you typed is still here. Try again.";
    const notice = element("p", { className: "not-sent problem errornote", role: "alert", textContent });
    return (button ?? form.lastElementChild).before(notice);
  }
  reachableFor = form;
  form.requestSubmit(button);
  reachableFor = undefined;
}

export function guardSending() {
  let last;
  addEventListener("submit", (event) => {
    const form = event.target;
    if (form.getAttribute("method") !== "post") return;
    for (const notice of form.querySelectorAll(".not-sent")) notice.remove();
    if (!navigator.onLine && reachableFor !== form) {
      event.preventDefault();
      return sendIfReachable(form, event.submitter);
    }
    renewCsrfToken(form);
    // The server ignores a repeat too, but its answer would replace the first, such as a new token.
    const contents = String(new URLSearchParams(new FormData(form, event.submitter)));
    if (contents === last?.contents && Date.now() - last.at < DOUBLE_CLICK_MS) event.preventDefault();
    else last = { contents, at: Date.now() };
  });
  addEventListener("pageshow", () => (last = undefined));
}
