// Bring the page's figures to life.

function addHoverText(table) {
  table.addEventListener("pointermove", (event) => {
    const cell = event.target.closest("tbody td");
    if (!cell) return hideTip();
    showTip(event, cell.textContent, [
      [table.dataset.row, cell.parentElement.cells[0].textContent],
      [table.dataset.column, table.tHead.rows[1].cells[cell.cellIndex].textContent],
      ["Note", cell.dataset.note],
    ]);
  });
  table.addEventListener("pointerleave", hideTip);
}

const VIEWERS = { chart: Chart, shapes: ShapeViewer, complexity: ComplexityPlots, picker: Picker };
for (const [name, Viewer] of Object.entries(VIEWERS)) {
  for (const figure of document.querySelectorAll(`figure.${name}`)) figure.viewer = new Viewer(figure);
}
document.querySelectorAll(".heatmap table").forEach(addHoverText);
addEventListener("scroll", hideTip, { passive: true });

// Paper cannot be clicked: open what is folded, and fold it again afterwards.
let openedForPrint = [];
addEventListener("beforeprint", () => {
  openedForPrint = [...document.querySelectorAll("details.printed:not([open])")];
  for (const details of openedForPrint) {
    details.open = true;
    for (const figure of details.querySelectorAll("figure")) figure.viewer?.draw();
  }
});
addEventListener("afterprint", () => openedForPrint.forEach((details) => (details.open = false)));
