"use strict";

const collator = new Intl.Collator(undefined, { numeric: true });

// Return the cell's number if it has one, or else its text, or null if it is empty.
function sortKey(cell) {
  const key = cell.dataset.key;
  if (key === undefined) return cell.textContent || null;
  if (key === "") return null;
  return /^-?\d+$/.test(key) ? BigInt(key) : Number(key); // a Number would round an int64 id
}

function compare(a, b) {
  if (typeof a === "string") return collator.compare(a, b);
  return a < b ? -1 : a > b ? 1 : 0;
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const keyed = Array.from(body.rows, (row) => [sortKey(row.cells[heading.cellIndex]), row]);
  keyed.sort(([a], [b]) =>
    a === null || b === null ? (a === null) - (b === null) : sign * compare(a, b));
  body.append(...keyed.map(([, row]) => row));
}

function showMatches(text) {
  for (const row of document.querySelectorAll("#communities tbody tr")) {
    const names = Array.from(row.querySelectorAll(".label, bdi"), (node) => node.textContent);
    row.hidden = !names.some((name) => name.toLowerCase().includes(text.trim().toLowerCase()));
  }
}

for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => sortBy(heading));
}

const filter = document.getElementById("filter");
filter?.addEventListener("input", () => showMatches(filter.value));
for (const link of document.querySelectorAll("svg a")) {
  link.addEventListener("click", () => showMatches((filter.value = ""))); // its row may be hidden
}
