// What every part of the page needs. Users' text enters it only as text nodes, never as markup.

const SVG = "http://www.w3.org/2000/svg";
const DAY = 864e5;

function add(parent, tag, attributes = {}, text = "") {
  const inSvg = tag === "svg" || parent.namespaceURI === SVG;
  const node = inSvg ? document.createElementNS(SVG, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function legend(parent, entries) {
  const box = add(parent, "div", { class: "legend" });
  for (const [colour, label] of entries) {
    const entry = add(box, "span");
    add(entry, "i", { style: `background:${colour}` });
    entry.append(label);
  }
}

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 }).format;
const threeDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 }).format;
const percentage = (value) => `${+(100 * value).toFixed(value < 0.995 ? 1 : 0)}%`;
const written = (scale, value) => (scale.percent ? percentage(value) : threeDigits(value));
/** `day` counts from 1970. */
const dateText = (day, parts = { dateStyle: "medium" }) => new Date(day * DAY).toLocaleDateString("en-GB", { timeZone: "UTC", ...parts });
const largest = (values) => values.reduce((most, value) => (value > most ? value : most), -Infinity);
const smallest = (values) => -largest(values.map((value) => -value));

/** Undoes `reporting/packing.py`. */
async function unpacked(section) {
  const bytes = Uint8Array.from(atob(section.querySelector("script").textContent), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  function decoded(rises) {
    if (Array.isArray(rises[0])) return rises.map(decoded);
    let code = 0;
    return rises.map((rise) => ((code += rise) === 1e7 ? NaN : Math.sign(code) * 1e-6 * Math.exp(Math.abs(code) / 4000)));
  }
  const revived = (value) => {
    if (value?.rises) return decoded(value.rises);
    if (value && typeof value === "object") for (const key of Object.keys(value)) value[key] = revived(value[key]);
    return value;
  };
  return revived(await new Response(stream).json());
}

/** Charts are drawn at their true width, so that their lettering stays legible on a phone. */
function drawAtItsWidth(section, draw) {
  let drawnAt = -1;
  function redraw() {
    const isFolded = section.closest("details")?.open === false;
    if (isFolded || drawnAt === section.clientWidth) return;
    drawnAt = section.clientWidth;
    draw();
  }
  redraw();
  addEventListener("resize", redraw);
  addEventListener("beforeprint", redraw);
  matchMedia("print").addEventListener("change", redraw);
  section.closest("details")?.addEventListener("toggle", redraw);
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const descending = heading.hasAttribute("aria-sort") ? heading.getAttribute("aria-sort") === "ascending" : heading.className !== "text";
  for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
  const collate = new Intl.Collator("en", { numeric: true }).compare;
  const rows = [...body.rows].map((row) => ({ row, key: +row.cells[heading.cellIndex].dataset.key, text: row.cells[heading.cellIndex].textContent }));
  // Cells without a number go last, whichever the direction.
  rows.sort((a, b) => isNaN(a.key) - isNaN(b.key) || (descending ? -1 : 1) * (isNaN(a.key) ? collate(a.text, b.text) : a.key - b.key));
  body.append(...rows.map(({ row }) => row));
}

for (const button of document.querySelectorAll("th button")) button.addEventListener("click", () => sortBy(button.parentNode));
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((part) => (part.open = true)));
