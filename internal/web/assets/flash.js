import { decimalCeiling } from "./chart.js";
import { bytes, count, percent, shortTime, times } from "./format.js";

const causes = {
  evictions_memory_full: "memory full", evictions_flash_full: "flash full", evictions_flash_slow: "flash too slow",
  evictions_flash_budget: "write budget", evictions_flash_failing: "flash failing",
};

/** @type {import("./feature.js").FeatureSpec} */
export const flash = {
  id: "flash",
  title: "Flash",
  charts: [
    {
      id: "flash-traffic", title: "Flash reads and writes", headline: "flashReads", caption: "reads per second",
      series: { flashReads: "values read", flashWrites: "values written" },
      format: count, ceiling: (highest) => decimalCeiling(Math.max(highest, 2)),
    },
    {
      id: "flash-time", title: "Flash read time", headline: "flashMedian", caption: "median",
      series: { flashMedian: "median", flashTail: "99th percentile" }, format: shortTime, ceiling: (highest) => decimalCeiling(highest) || 1e-3,
    },
  ],

  absent: (status) => !status.flashReadTimes,

  // A disk that fails or a lack of memory can keep the files empty, which is worth showing.
  idle: ({ stats }) => stats.flash_writes + stats.flash_write_errors + stats.extstore_objects_used + stats.evictions > 0 ? "" :
    `Nothing is on the ${bytes(stats.extstore_limit_maxbytes)} of flash. Cold values will be once memory is short.`,

  summary({ stats }) {
    const faults = stats.flash_read_errors + stats.flash_write_errors + stats.badcrc_from_extstore;
    const evictions = Object.entries(causes).filter(([name]) => stats[name] > 0)
      .map(([name, cause]) => ({ label: `evicted: ${cause}`, weight: Math.min(1, stats[name] / stats.evictions), figures: [count(stats[name])] }));
    return {
      headline: percent(stats.extstore_bytes_used / stats.extstore_limit_maxbytes),
      caption: `of ${bytes(stats.extstore_limit_maxbytes)} in use`,
      rows: [
        { label: "items on flash", weight: Math.min(1, stats.extstore_objects_used / stats.curr_items) || 0, figures: [count(stats.extstore_objects_used)] },
        { label: "written per byte stored", weight: 0, figures: [times(stats.extstore_bytes_written / stats.flash_bytes_stored)] },
        { label: "errors and bad checksums", weight: 0, figures: [count(faults)] },
        ...evictions.length > 0 ? evictions : [{ label: "evicted", weight: 0, figures: ["0"] }],
      ],
    };
  },
};
