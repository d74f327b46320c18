// The sheet: one cell is in the tab order, the arrow keys move it, and a click or Enter marks.

const CELL = "#grid [data-row]";
const MOVES = {ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1], PageUp: [-10, 0],
  PageDown: [10, 0], Home: [0, -Infinity], End: [0, Infinity]};
let anchor = null, fault = "";

function enter(cell) {
  for (const other of document.querySelectorAll("#grid [tabindex]")) if (other !== cell) other.removeAttribute("tabindex");
  cell.tabIndex = 0;
  return cell;
}

function move(cell, [down, right]) {
  const rows = [...document.querySelectorAll("#grid tr:has([data-row])")];
  const within = (k, list) => list[Math.max(0, Math.min(k, list.length - 1))];
  const next = within(cell.cellIndex + right, within(rows.indexOf(cell.parentNode) + down, rows).cells);
  enter(next.matches(CELL) ? next : next.nextElementSibling).focus();
}

export function watchGrid(post) {
  function mark(cell, isRange) {
    const tool = document.querySelector("[name=tool]:checked"), {row, column} = cell.dataset;
    const start = isRange && anchor?.tool === tool.value ? anchor.at : 0;
    if (!start) anchor = {tool: tool.value, at: tool.dataset.marks === "row" ? row : column};
    enter(cell).focus({preventScroll: true});
    post({action: "click", table: cell.closest("table").dataset.table, tool: tool.value, row, column, start});
  }
  document.addEventListener("click", event => {
    const cell = event.target.closest(CELL);
    if (cell) mark(cell, event.shiftKey);
  });
  document.addEventListener("keydown", event => {
    if (!event.target.matches(CELL) || !(event.key in MOVES || event.key === "Enter" || event.key === " ")) return;
    event.preventDefault();
    if (event.key in MOVES) move(event.target, MOVES[event.key]);
    else mark(event.target, event.shiftKey);
  });
}

export function settleGrid() {
  const first = document.querySelector(CELL), callout = document.getElementById("at-cell");
  if (!first) return;
  if (!document.querySelector("#grid [tabindex]")) enter(first);
  if (!document.querySelector("[name=tool]:checked")) document.querySelector("[name=tool]").checked = true;
  // While she marks, the sheet must not move from under her hand.
  if (callout && callout.textContent !== fault && !document.activeElement.matches(CELL)) {
    callout.querySelector("p").scrollIntoView({block: "nearest"});
    document.querySelector("#grid [aria-invalid]")?.scrollIntoView({block: "nearest", inline: "nearest"});
  }
  fault = callout?.textContent;
}
