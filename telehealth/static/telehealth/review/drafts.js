// This module keeps what is typed into a form until the server says that it was saved.
//
// So a draft survives the saving of another form, a failed connection, a reload and a new login.
// It is stored in this tab only, comes back only to its author, and is dropped on logging out.
import { all, cookie, element, recall, remember } from "./page.js";

// A form is known by its address and its hidden fields, apart from these, which change by themselves.
const PASSING = /^(csrfmiddlewaretoken|form_key|author|next|from_queue|revision|seen|draft|questioned_time|death_confirmed|tried|initial-.*)$/;
const NEVER_KEPT = ["hidden", "password", "file", "submit", "button", "select-multiple", "fieldset"];
const CHOICES = ["radio", "checkbox", "select-one"];

// By form: { key, isSent, fields: { name: { shown, typed } } }, where `shown` is the server's value.
let drafts = {};
let author;
let restoresOnlySent;

function save() {
  remember("drafts", { author, drafts });
}

function formId(form) {
  const path = new URL(form.getAttribute("action") || location.href, location.href).pathname;
  const hidden = [...form.querySelectorAll("[type=hidden]")].filter(({ name }) => !PASSING.test(name));
  return [path, ...hidden.map(({ value }) => value)].join(" ");
}

const isKept = (field) => field.name && field.form?.elements.form_key && !NEVER_KEPT.includes(field.type);
const fieldName = (field) => (field.type === "radio" ? `${field.name}=${field.value}` : field.name);
const isTicked = (field) => field.type === "radio" || field.type === "checkbox";
const currentValue = (field) => (isTicked(field) ? field.checked : field.value);

function serversValue(field) {
  if (isTicked(field)) return field.defaultChecked;
  if (!field.options) return field.defaultValue;
  return ([...field.options].find((option) => option.defaultSelected) ?? field.options[0])?.value;
}

function record(form) {
  const draft = (drafts[formId(form)] ??= { fields: {} });
  for (const field of [...form.elements].filter(isKept)) {
    // A refused form comes back filled in, so the first value that was shown is the one to keep.
    const shown = draft.fields[fieldName(field)]?.shown ?? serversValue(field);
    const typed = currentValue(field);
    if (typed === shown) delete draft.fields[fieldName(field)];
    else draft.fields[fieldName(field)] = { shown, typed, isChoice: CHOICES.includes(field.type) };
  }
  if (!Object.keys(draft.fields).length) delete drafts[formId(form)];
  save();
}

function restore(form) {
  const draft = drafts[formId(form)];
  if (!draft) return;
  // A choice that was made in passing, with nothing typed, is not worth bringing back.
  const hasText = Object.values(draft.fields).some(({ isChoice }) => !isChoice);
  if (!draft.isSent && (restoresOnlySent || !hasText)) return;
  // If a colleague has changed a value since, theirs is shown.
  const fields = [...form.elements].filter(
    (field) => isKept(field) && draft.fields[fieldName(field)]?.shown === serversValue(field),
  );
  if (!fields.length) return;
  for (const field of fields) {
    field[isTicked(field) ? "checked" : "value"] = draft.fields[fieldName(field)].typed;
  }
  // The form may have arrived although its answer did not. With the same key it counts once.
  if (draft.key) form.elements.form_key.value = draft.key;
  showAsUnsaved(form, fields[0]);
}

function showAsUnsaved(form, field) {
  const discard = element("button", { type: "button", textContent: "Discard" });
  const notice = element("p", { className: "draft", textContent: "You typed this earlier, and it is not saved. " });
  notice.append(discard);
  (field.closest(".popup") ?? form).prepend(notice);
  const details = field.closest("details");
  details?.classList.add("has-draft");
  discard.addEventListener("click", () => {
    delete drafts[formId(form)];
    save();
    form.reset();
    notice.remove();
    details?.classList.remove("has-draft");
  });
  // Opening one of a group closes the others, and the server may have opened one to show an error.
  for (let each = details; each; each = each.parentElement.closest("details")) {
    if (!each.name || !document.querySelector(`details[name="${each.name}"][open]`)) each.open = true;
  }
}

export function restoreDrafts() {
  for (const form of all("form[method=post]")) restore(form);
}

export function keepDrafts(user, { onlySent = false } = {}) {
  const stored = recall("drafts");
  [author, restoresOnlySent] = [user, onlySent];
  const own = stored?.author === user ? Object.entries(stored.drafts) : [];
  drafts = Object.fromEntries(own.filter(([, { key }]) => !key || key !== cookie("saved_form")));
  save();
  restoreDrafts();

  addEventListener("input", ({ target }) => isKept(target) && record(target.form));
  addEventListener("submit", ({ target: form, defaultPrevented }) => {
    if (defaultPrevented || !form.elements.form_key) return;
    if (form.getAttribute("action")?.endsWith("/logout/")) return sessionStorage.clear();
    record(form);
    Object.assign(drafts[formId(form)] ?? {}, { key: form.elements.form_key.value, isSent: true });
    save();
  });
}
