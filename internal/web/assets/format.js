// Figures as people read them. NaN stands for "not known" throughout.

const unknown = "–";

/** @param {number} value @param {number} step @param {string[]} units @returns {string} */
function scaled(value, step, units) {
  if (!Number.isFinite(value)) return unknown;
  let unit = 0;
  for (; value >= step - 0.5 && unit < units.length - 1; unit++) value /= step;
  return Number(value.toFixed(value < 10 ? 2 : value < 100 ? 1 : 0)) + units[unit];
}

/** @param {number} value */
export const count = (value) => scaled(value, 1000, ["", "k", "M", "G", "T"]);

/** @param {number} value */
export const bytes = (value) => scaled(Math.round(value), 1024, [" B", " KiB", " MiB", " GiB", " TiB"]);

/** @param {number} seconds */
export const shortTime = (seconds) => seconds === 0 ? "0" : scaled(seconds * 1e9, 1000, [" ns", " µs", " ms", " s"]);

/** @param {number} share */
export const percent = (share) => Number.isFinite(share) ? Number((100 * share).toFixed(1)) + "%" : unknown;

/** @param {number} ratio */
export const times = (ratio) => Number.isFinite(ratio) ? ratio.toFixed(1) + "×" : unknown;

/** @param {number} seconds @returns {string} the two largest units, as in "3 h 20 min" */
export function duration(seconds) {
  /** @type {[number, string][]} */
  const parts = [[seconds / 86400, "d"], [seconds / 3600 % 24, "h"], [seconds / 60 % 60, "min"], [seconds % 60, "s"]];
  const first = parts.findIndex(([amount]) => amount >= 1);
  if (first < 0) return "0 s";
  return parts.slice(first, first + 2).filter(([amount]) => amount >= 1)
    .map(([amount, unit]) => `${Math.floor(amount)} ${unit}`).join(" ");
}
