// This module brings a reader back to the same filters and scroll position in the queue.
import { currentAddress, one, recall, remember } from "./page.js";

export function keepPlaceInQueue() {
  const place = recall("place");
  if (one("#queue")) {
    const isReturning = place?.url === currentAddress() && recall("isReturning");
    if (isReturning) addEventListener("pageshow", () => scrollTo(0, place.top));
    remember("isReturning", false);
    addEventListener("pagehide", () => remember("place", { url: currentAddress(), top: scrollY }));
  } else if (place && one("[data-back]")) {
    one("[data-back]").href = place.url;
  }
  addEventListener("submit", ({ target }) => remember("isReturning", Boolean(target.closest(".row"))));
  addEventListener("click", ({ target }) => target.matches("[data-back]") && remember("isReturning", true));
}
