import { Chart } from "./chart.js";
import { element } from "./dom.js";
import { tableBody } from "./tables.js";

/** @typedef {import("./api.js").Status} Status */

/**
 * @typedef {object} FeatureSpec
 * @property {string} id
 * @property {string} title
 * @property {import("./chart.js").ChartSpec[]} charts two, which fill the row
 * @property {(status: Status) => boolean} [absent] whether the server lacks this part, so that there is no row
 * @property {(status: Status) => string} idle why there is nothing to show, or ""
 * @property {(status: Status, now: Record<string, number>) => Summary} summary
 */

/** @typedef {{headline: string, caption: string, rows: import("./tables.js").Row[]}} Summary a weight of 1 is a full bar */

/** A row of cards about a part of the server that may be unused. It then shrinks to one line. */
export class Feature {
  #spec;
  #charts;
  #row = element("div", "feature idle");
  #body = element("div", "body");

  /** @param {FeatureSpec} spec @param {HTMLElement} parent */
  constructor(spec, parent) {
    this.#spec = spec;
    this.#row.id = spec.id;
    this.#row.hidden = Boolean(spec.absent);
    this.#row.append(element("section", "summary", element("h2", "", spec.title), this.#body));
    this.#charts = spec.charts.map((chart) => new Chart(chart, this.#row));
    parent.append(this.#row);
  }

  /** @param {Status} status @param {import("./history.js").Point[]} points */
  draw(status, points) {
    this.#row.hidden = this.#spec.absent?.(status) ?? false;
    if (this.#row.hidden) return;
    const reason = this.#spec.idle(status);
    this.#row.classList.toggle("idle", reason !== "");
    if (reason) {
      this.#body.replaceChildren(element("p", "aside", reason));
      return;
    }
    const { headline, caption, rows } = this.#spec.summary(status, points.at(-1)?.values ?? {});
    this.#body.replaceChildren(element("p", "headline", element("strong", "", headline), caption), element("table", "", tableBody(rows, 1)));
    for (const chart of this.#charts) chart.draw(points);
  }
}
