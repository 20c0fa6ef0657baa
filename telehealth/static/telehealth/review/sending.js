// This module looks at a form just before it is sent.
import { cookie, element } from "./page.js";

const DOUBLE_CLICK_MS = 8_000;

// Logging in again in another tab replaces the token that this page's forms were given.
export function renewCsrfToken(form) {
  const field = form.elements.csrfmiddlewaretoken;
  if (field && cookie("csrftoken")) field.value = cookie("csrftoken");
}

export function guardSending() {
  let last;
  addEventListener("submit", (event) => {
    const form = event.target;
    if (form.getAttribute("method") !== "post") return;
    form.querySelector(".not-sent")?.remove();
    if (!navigator.onLine) {
      event.preventDefault();
      const textContent = "Not sent: there is no connection. What you typed is still here. Try again.";
      (event.submitter ?? form.lastElementChild).before(
        element("p", { className: "not-sent problem errornote", role: "alert", textContent }),
      );
      return;
    }
    renewCsrfToken(form);
    // The server ignores a repeat too, but its answer would replace the first, such as a new token.
    const contents = String(new URLSearchParams(new FormData(form, event.submitter)));
    if (contents === last?.contents && Date.now() - last.at < DOUBLE_CLICK_MS) event.preventDefault();
    else last = { contents, at: Date.now() };
  });
  addEventListener("pageshow", () => (last = undefined));
}
