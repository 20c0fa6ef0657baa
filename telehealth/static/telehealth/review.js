// This script starts the review pages' modules. The pages also work without any of them.
import { keepDrafts } from "./review/drafts.js";
import { operateMenus } from "./review/menus.js";
import { watchForNews } from "./review/news.js";
import { all } from "./review/page.js";
import { keepPlaceInQueue } from "./review/place.js";
import { guardSending } from "./review/sending.js";
import { guardClicks } from "./review/steady.js";

guardSending();
operateMenus();
for (const button of all("[data-print]")) {
  button.hidden = false;
  button.addEventListener("click", () => print());
}

const user = document.body.dataset.user;
if (user) {
  keepDrafts(user);
  keepPlaceInQueue();
  guardClicks();
  watchForNews();
} else {
  // The next person to log in starts afresh. Drafts wait for their author, and only for them.
  for (const name of Object.keys(sessionStorage)) if (name !== "drafts") sessionStorage.removeItem(name);
}
