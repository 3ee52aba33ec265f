import { Refused, getContents, getStatus } from "./api.js";
import { Chart, binaryCeiling, decimalCeiling } from "./chart.js";
import { compression } from "./compression.js";
import { find, setText } from "./dom.js";
import { Feature } from "./feature.js";
import { flash } from "./flash.js";
import { bytes, count, duration, percent, shortTime } from "./format.js";
import { History } from "./history.js";
import { showContents, showMemory } from "./tables.js";

const pollMs = 1000;
const contentsMs = 2500;

/** @param {number} highest */
const countCeiling = (highest) => decimalCeiling(Math.max(highest, 2));

/** @type {import("./chart.js").ChartSpec[]} */
const specs = [
  {
    id: "requests", title: "Requests", headline: "requests", caption: "per second",
    series: { gets: "get", sets: "set", others: "other" }, format: count, ceiling: countCeiling,
  },
  {
    id: "hit-ratio", title: "Hit ratio", headline: "hitRatio", caption: "of gets",
    series: { hitRatio: "now", lifetimeHitRatio: "overall" }, format: percent, ceiling: () => 1,
  },
  {
    id: "service-time", title: "Service time", headline: "median", caption: "median, sampled",
    series: { median: "median", tail: "99th percentile" }, format: shortTime, ceiling: (highest) => decimalCeiling(highest) || 1e-6,
  },
  {
    id: "memory", title: "Memory", headline: "items", caption: "in items",
    series: { items: "items", resident: "RSS", limit: "limit" }, format: bytes, ceiling: binaryCeiling,
  },
  {
    id: "evictions", title: "Evictions", headline: "evicted", caption: "per second",
    series: { evicted: "evicted", expired: "expired" }, format: count, ceiling: countCeiling,
  },
  {
    id: "connections", title: "Connections", headline: "connections", caption: "open",
    series: { connections: "open", accepted: "new per second" }, format: count, ceiling: countCeiling,
  },
];

const charts = specs.map((spec) => new Chart(spec, find("#charts")));
const features = [compression, flash].map((spec) => new Feature(spec, find("#features")));
const past = new History();
let contentsAt = -Infinity;
/** @type {Date | undefined} */
let answeredAt;

/** @param {"live" | "loading" | "gone"} state @param {string} label @param {string} [notice] */
function showState(state, label, notice = "") {
  document.body.dataset.state = state;
  document.title = `${state === "live" ? "" : label + " · "}warmshelf · ${location.host}`;
  setText(find("#state"), label);
  setText(find("#notice"), notice);
  find("#notice").hidden = !notice;
}

/** @param {import("./api.js").Status} status */
function showStatus(status) {
  const { stats } = status;
  answeredAt = new Date();
  past.add(status, performance.now() / 1000);
  for (const chart of charts) chart.draw(past.points);
  for (const feature of features) feature.draw(status, past.points);
  showMemory(status);
  const items = stats.curr_items === 1 ? "1 item" : `${count(stats.curr_items)} items`;
  setText(find("#about"), [location.host, status.version, `up ${duration(stats.uptime)}`, items].join(" · "));
  if (status.ready) showState("live", "Live");
  else showState("loading", "Not ready", "The server is not serving clients: it is loading a saved cache, or stopping.");
}

async function poll() {
  try {
    showStatus(await getStatus());
    // The server looks at its items only when asked, so a hidden tab does not ask.
    if (!document.hidden && performance.now() - contentsAt >= contentsMs) {
      showContents(await getContents());
      contentsAt = performance.now();
    }
  } catch (error) {
    past.interrupt();
    if (error instanceof Refused) {
      // Asking again would bring up the browser's login box every second.
      showState("gone", "Refused", "The server no longer lets this page in. Reload it to log in.");
      return;
    }
    const age = answeredAt ? ` These figures are from ${answeredAt.toLocaleTimeString()}.` : "";
    showState("gone", "Unreachable", `The server is not answering.${age} Trying again.`);
  }
  setTimeout(poll, pollMs);
}

poll();
