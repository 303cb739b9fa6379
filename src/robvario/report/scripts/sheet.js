// Shows one page of a sheet's report at a time: the one that the address names after its "#".
// With no JavaScript, the pages follow each other.
"use strict";
(() => {
  const pages = [...document.querySelectorAll("body > article")];
  const owners = new Map(
    pages.flatMap((page) => [page, ...page.querySelectorAll("[id]")].map((part) => [part.id, page])));
  const wanted = () => owners.get(location.hash.slice(1)) ?? pages[0];
  const shown = wanted();
  // The explorer finds its elements by their IDs, which every variable's page has.
  for (const page of pages) if (page !== shown) page.remove();
  document.title = shown.dataset.title;

  const menu = document.getElementById("pages");
  menu.value = shown.id;
  menu.hidden = false;
  menu.onchange = () => { location.hash = menu.value; };

  // The explorer runs once, so another page needs a fresh start.
  history.scrollRestoration = "manual";
  addEventListener("hashchange", () => { if (wanted() !== shown) location.reload(); });
  const part = document.getElementById(location.hash.slice(1));
  addEventListener("load", () => (part && part !== shown ? part.scrollIntoView() : scrollTo(0, 0)));

  if (!shown.querySelector("#explorer, #review")) return;
  for (const held of document.querySelectorAll("script.explorer")) {
    const script = document.createElement("script");
    script.textContent = held.textContent;
    document.body.append(script);
  }
})();
