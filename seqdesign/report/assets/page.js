// Keeps what the reader has set across a reload, and reloads the page of a running study.
"use strict";

// A browser may refuse storage to a file. Then nothing is kept, and the page still works.
const memory = {
  get(name) {
    try {
      return JSON.parse(sessionStorage.getItem(`${location.pathname}:${name}`));
    } catch {
      return null;
    }
  },
  set(name, value) {
    try {
      sessionStorage.setItem(`${location.pathname}:${name}`, JSON.stringify(value));
    } catch {}
  },
};

addEventListener("DOMContentLoaded", () => {
  const QUIET_MS = 4000;
  const [runs, table] = ["details", ".table"].map((query) => document.querySelector(query));
  const before = memory.get("place");
  if (before) {
    history.scrollRestoration = "manual";
    runs.open = before.isOpen;
    const restore = () => (table.scrollTo(...before.table), scrollTo(0, before.top));
    restore();
    addEventListener("load", restore);
  }
  addEventListener("pagehide", () =>
    memory.set("place", { top: scrollY, isOpen: runs.open, table: [table.scrollLeft, table.scrollTop] }),
  );

  let lastUsed = -Infinity;
  for (const kind of ["input", "keydown", "pointerdown", "wheel", "touchmove"]) {
    addEventListener(kind, () => (lastUsed = performance.now()), { passive: true });
  }
  const reload = () =>
    performance.now() - lastUsed < QUIET_MS ? setTimeout(reload, QUIET_MS) : location.reload();
  if (document.body.dataset.reload) setTimeout(reload, 1000 * document.body.dataset.reload);
});
