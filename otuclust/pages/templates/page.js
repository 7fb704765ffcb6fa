// A click on a heading sorts its table: by data-value where a cell has one, else by its text.
for (const table of document.querySelectorAll("table.sortable")) {
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    heading.addEventListener("click", () => {
      const sign = heading.ariaSort === "ascending" ? -1 : 1;
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.ariaSort = sign > 0 ? "ascending" : "descending";
      const text = (row) => row.cells[column].dataset.value ?? row.cells[column].textContent;
      const value = (row) => parseFloat(text(row).replace(/[,<]/g, "")) || 0;
      const order = heading.classList.contains("number")
        ? (a, b) => value(a) - value(b)
        : (a, b) => text(a).localeCompare(text(b), undefined, { numeric: true });
      const body = table.tBodies[0];
      for (const row of [...body.rows].sort((a, b) => sign * order(a, b))) body.append(row);
    });
  });
}

// The keyboard can scroll a table only if its box takes the focus.
for (const box of document.querySelectorAll(".scroll")) box.tabIndex = 0;

// A mark of a chart shows its figures while it has the focus, which a click or a tap gives it too.
// Tab stops once in each chart, and the arrow keys move on from there.
for (const chart of document.querySelectorAll(".bars, svg.chart")) {
  const marks = [...chart.querySelectorAll("[data-mark]")];
  if (!marks.length) continue;
  const hasBars = chart.matches(".bars");
  const readout = document.createElement(hasBars ? "ul" : "p");
  readout.className = "readout";
  readout.ariaHidden = "true";
  if (!hasBars) chart.after(readout);
  chart.role = "group";

  const entry = (text, colour) => {
    const [item, swatch] = [document.createElement("li"), document.createElement("i")];
    swatch.style.background = colour;
    item.append(colour ? swatch : "", text);
    return item;
  };
  marks.forEach((mark, at) => {
    const pieces = [...mark.querySelectorAll("[title]")];
    const name = () => mark.querySelector("span, title").textContent;
    mark.tabIndex = at ? -1 : 0;
    mark.role = "img";
    if (hasBars) mark.ariaLabel = [name(), ...pieces.map((piece) => piece.title)].join("; ");
    mark.addEventListener("click", () => mark.focus());
    mark.addEventListener("focus", () => {
      marks.forEach((other) => (other.tabIndex = other === mark ? 0 : -1));
      if (!hasBars) return readout.replaceChildren(name());
      readout.replaceChildren(entry(name()), ...pieces.map((piece) => entry(piece.title, piece.style.background)));
      mark.append(readout);
    });
    mark.addEventListener("blur", () => (hasBars ? readout.remove() : readout.replaceChildren()));
    mark.addEventListener("keydown", (event) => {
      if (event.key === "Escape") return mark.blur();
      const next = { ArrowDown: at + 1, ArrowRight: at + 1, ArrowUp: at - 1, ArrowLeft: at - 1, Home: 0, End: marks.length - 1 }[event.key];
      if (next === undefined) return;
      event.preventDefault();
      marks[next]?.focus();
    });
  });
}

// Closed sections are printed too. page.css asks for that as well, but older browsers ignore it.
addEventListener("beforeprint", () => {
  const closed = [...document.querySelectorAll("details:not([open])")];
  closed.forEach((section) => (section.open = true));
  addEventListener("afterprint", () => closed.forEach((section) => (section.open = false)), { once: true });
});
