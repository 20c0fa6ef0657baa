// This module asks the server in the background, and leaves the page once the login has ended.
import { all, currentAddress, element } from "./page.js";
import { renewCsrfToken } from "./sending.js";

const TIMEOUT_MS = 30_000;

// Take the patients off the screen. A note that was begun goes to the server, which keeps it.
function leave() {
  const notes = [...all("details[open] textarea"), ...all("textarea")];
  const form = notes.find((note) => note.value && note.form?.elements.author)?.form;
  if (!form) return location.replace(currentAddress());
  form.append(element("input", { type: "hidden", name: "draft" }));
  renewCsrfToken(form);
  form.submit();
}

export async function ask(url) {
  const response = await fetch(url, { redirect: "manual", signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (response.type === "opaqueredirect") leave();
  if (!response.ok) throw new Error(`The server answered ${response.status}`);
  return response;
}
