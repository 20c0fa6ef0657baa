// This script gives the admin's forms the same protection as the review pages' forms.
import { keepDrafts } from "./review/drafts.js";
import { guardSending } from "./review/sending.js";

guardSending();
const user = document.querySelector("script[data-user]").dataset.user;
// An edit that a steward walked away from should not come back. One that they tried to save should.
if (user) keepDrafts(user, { onlySent: true });
