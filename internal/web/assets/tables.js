import { element, find, setText } from "./dom.js";
import { bytes, count, duration, percent } from "./format.js";

/** @typedef {import("./api.js").Contents} Contents */
/** @typedef {import("./api.js").Portion} Portion */

/**
 * @typedef {object} Row
 * @property {string} label
 * @property {string} [style] the label's class
 * @property {number} weight the length of its bar, against those of the other rows
 * @property {string[]} figures
 */

/** @param {string} id @param {string} note @param {HTMLElement} content */
function fill(id, note, content) {
  setText(find(`#${id} .note`), note);
  const body = find(`#${id} .body`);
  const selection = getSelection();
  // A key that is being copied must not vanish.
  if (selection && !selection.isCollapsed && body.contains(selection.anchorNode)) return;
  body.replaceChildren(content);
}

/** @param {string} text */
const message = (text) => element("p", "empty", text);

/** @param {Row[]} rows @param {number} heaviest the weight of a full bar @returns {HTMLElement} */
export function tableBody(rows, heaviest) {
  const lines = rows.map((row) => {
    const label = element("th", row.style ?? "", row.label);
    label.setAttribute("scope", "row");
    label.style.setProperty("--fill", `${100 * row.weight / heaviest}%`);
    return element("tr", "", label, ...row.figures.map((figure) => element("td", "", figure)));
  });
  return element("tbody", "", ...lines);
}

/** @param {string[]} headings @param {Row[]} rows @returns {HTMLElement} */
function table(headings, rows) {
  return element("table", "",
    element("thead", "", element("tr", "", ...headings.map((heading) => element("th", "", heading)))),
    tableBody(rows, Math.max(...rows.map((row) => row.weight)) || 1));
}

/** @param {string} label @param {Portion} portion @param {keyof Portion} by @param {string} [style] @returns {Row} */
function portionRow(label, portion, by, style) {
  return { label, style, weight: portion[by], figures: [count(Math.round(portion.items)), bytes(portion.bytes)] };
}

/** @param {Portion[]} portions @param {number[]} bounds @param {(bound: number) => string} format @returns {Row[]} */
function bucketRows(portions, bounds, format) {
  return portions.map((portion, i) =>
    portionRow(i < bounds.length ? `up to ${format(bounds[i])}` : `over ${format(bounds[i - 1])}`, portion, "items"));
}

/** @param {import("./api.js").Keys} keys @returns {Row[]} */
function prefixRows(keys) {
  const rows = keys.prefixes.map((p) => p.prefix ? portionRow(p.prefix, p, "bytes", "key") : portionRow("no prefix", p, "bytes", "aside"));
  if (keys.otherPrefixes.items > 0) rows.push(portionRow("other prefixes", keys.otherPrefixes, "bytes", "aside"));
  return rows;
}

/** @param {Contents} contents */
export function showContents(contents) {
  const { keys, seen, unseen } = contents;
  const source = contents.complete ? "Counted from all items" : `Estimated from a sample of ${seen.toLocaleString("en")} items`;
  /** @param {string} id @param {string} heading @param {Row[]} rows */
  const showPortions = (id, heading, rows) => {
    if (!contents.complete) rows.push({ ...portionRow("not in the sample", unseen, "items", "aside"), weight: 0 });
    fill(id, source, seen + unseen.items > 0 ? table([heading, "Items", "Memory"], rows) : message("The cache is empty."));
  };
  showPortions("sizes", "Size", bucketRows(contents.sizes, contents.sizeBounds, bytes));
  showPortions("expiries", "Time left",
    [...bucketRows(contents.expiries, contents.expiryBounds, duration), portionRow("never", contents.neverExpiring, "items")]);
  if (!keys) {
    for (const id of ["hot-keys", "prefixes"]) fill(id, "", message(contents.keysHidden ?? ""));
    return;
  }
  showPortions("prefixes", "Prefix", prefixRows(keys));
  const hot = keys.hot.map(({ key, share, perSecond }) =>
    ({ label: key, style: "key", weight: share, figures: [percent(share), count(Math.round(perSecond))] }));
  fill("hot-keys", `Estimated from a sample of 1 in ${keys.sampleEvery} recent requests`,
    hot.length > 0 ? table(["Key", "Share", "Per second"], hot) : message("No key stands out."));
}

/** @param {import("./api.js").Status} status */
export function showMemory({ memory, stats }) {
  /** @param {string} label @param {number} size @returns {Row} */
  const inside = (label, size) => ({ label, weight: size, figures: [percent(size / stats.limit_maxbytes), bytes(size)] });
  /** @param {string} label @param {number} size @returns {Row} */
  const beside = (label, size) => ({ label, style: "aside", weight: 0, figures: ["", bytes(size)] });
  fill("memory-use", `Measured; the limit is ${bytes(stats.limit_maxbytes)}`, table(["Use", "Of limit", "Memory"], [
    inside("items", memory.items), inside("slack in pages", memory.slack), inside("index", memory.index),
    inside("bookkeeping", memory.bookkeeping), inside("free", memory.free),
    beside("connection buffers", memory.buffers), beside("Go runtime", memory.runtime), beside("whole process (RSS)", memory.resident ?? NaN),
  ]));
}
