// A figure or a diagram opens larger, in a dialog that scrolls and that the browser can zoom.
(() => {
  const WORDS = {
    en: { enlarge: "Enlarge", close: "Close", title: "Enlarged picture" },
    pt: { enlarge: "Ampliar", close: "Fechar", title: "Figura ampliada" },
  };
  const words = WORDS[document.documentElement.lang.slice(0, 2)] ?? WORDS.en;
  const LEAST_GROWTH = 1.5;

  function make(tag, properties, ...children) {
    const node = Object.assign(document.createElement(tag), properties);
    node.append(...children);
    return node;
  }

  function enlarge(image, across, down) {
    const copy = make("img", { src: image.currentSrc, alt: image.alt, draggable: false });
    // At its own size, a picture has the type that it was drawn with.
    copy.width = Math.max(image.naturalWidth, LEAST_GROWTH * image.width);
    copy.height = (copy.width * image.naturalHeight) / image.naturalWidth;
    const view = make("div", { className: "view", tabIndex: 0, autofocus: true }, copy);
    const close = make("button", { type: "button", onclick: () => dialog.close() }, words.close);
    const dialog = make("dialog", { className: "enlarged" }, close, view);
    view.setAttribute("role", "group");
    for (const node of [dialog, view]) node.setAttribute("aria-label", words.title);
    view.onclick = (event) => event.target === view && dialog.close();
    // Sphinx would take Escape for itself.
    dialog.onkeydown = (event) => event.stopPropagation();

    // The dialog has an entry in the history, so Back closes it and does not leave the page.
    let hasGoneBack = false;
    const onBack = () => {
      hasGoneBack = true;
      dialog.close();
    };
    history.pushState(null, "");
    addEventListener("popstate", onBack);
    dialog.onclose = () => {
      removeEventListener("popstate", onBack);
      dialog.remove();
      if (!hasGoneBack) history.back();
    };

    document.body.append(dialog);
    dialog.showModal();
    view.scrollTo(across * copy.width - view.clientWidth / 2, down * copy.height - view.clientHeight / 2);
  }

  for (const image of document.querySelectorAll(".bd-article img:not(a *, .epimodels-sliders *)")) {
    const button = make("button", { type: "button" }, words.enlarge);
    const frame = make("span", { className: "picture" }, button);
    button.setAttribute("aria-haspopup", "dialog");
    image.replaceWith(frame);
    frame.append(image);
    frame.onclick = (event) => {
      if (!image.naturalWidth) return;
      // A dialog gives the focus back to whatever had it.
      button.focus({ preventScroll: true });
      // The point that was touched comes to the middle. The button leads to the top left corner.
      if (event.target === image) enlarge(image, event.offsetX / image.width, event.offsetY / image.height);
      else enlarge(image, 0, 0);
    };
  }
})();
