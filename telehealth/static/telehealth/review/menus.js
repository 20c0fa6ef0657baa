// This module closes an open menu on Escape, or on a click elsewhere.
import { all, one } from "./page.js";

export function operateMenus() {
  addEventListener("click", ({ target }) => {
    for (const menu of all(".menu[open]")) menu.open = menu.contains(target) || menu.closest(".in-line");
  });
  addEventListener("keydown", ({ key }) => {
    const menu = key === "Escape" && one(".menu[open]");
    if (menu) {
      menu.open = false;
      menu.querySelector("summary").focus();
    }
  });
}
