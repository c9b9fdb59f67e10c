// The menu and the footer mix two languages, and a screen reader has to be told which is which.
(() => {
  const folder = new URL(`${document.documentElement.dataset.content_root}pt/`, location).href;
  for (const part of document.querySelectorAll(".bd-links, .navbar-brand, .bd-footer-content")) part.lang = "en";
  for (const link of document.querySelectorAll(".bd-links a, .prev-next-area a")) {
    (link.querySelector(".prev-next-title") ?? link).lang = link.href.startsWith(folder) ? "pt-BR" : "en";
  }
})();
