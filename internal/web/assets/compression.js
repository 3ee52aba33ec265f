import { binaryCeiling, decimalCeiling } from "./chart.js";
import { bytes, count, percent, times } from "./format.js";

/** @type {import("./feature.js").FeatureSpec} */
export const compression = {
  id: "compression",
  title: "Compression",
  charts: [
    {
      id: "compression-saved", title: "Memory saved by compression", headline: "saved", caption: "saved",
      series: { saved: "saved", compressed: "in compressed items" }, format: bytes, ceiling: binaryCeiling,
    },
    {
      id: "compression-cpu", title: "Compression CPU", headline: "codecs", caption: "of one core",
      series: { compressing: "compressing", decompressing: "decompressing, sampled" },
      format: percent, ceiling: (highest) => decimalCeiling(Math.max(highest, 0.01)),
    },
  ],

  idle({ stats, compression: mode }) {
    if (mode === "off") return "Off. The server was started with -o no_compression.";
    // Values that do not shrink still cost time, which is worth showing.
    const used = stats.compressed_items > 0 || stats.compression_seconds > 0;
    return used ? "" : "Nothing is compressed. Cold values will be once memory is short.";
  },

  summary({ stats, compression: mode }, now) {
    const any = stats.compressed_items > 0;
    const share = Math.min(1, stats.compressed_items / stats.curr_items); // the two are read a moment apart
    return {
      headline: times(any ? stats.compression_ratio : NaN),
      caption: any ? `ratio, ${mode} mode` : "nothing is compressed now",
      rows: [
        { label: "items compressed", weight: share || 0, figures: [percent(share)] },
        { label: "compressed per second", weight: 0, figures: [count(now.compressions)] },
        { label: "made plain per second", weight: 0, figures: [count(now.expansions)] },
        { label: "skipped per second", weight: 0, figures: [bytes(now.skipped)] },
        { label: "dictionaries and codecs", weight: 0, figures: [bytes(stats.compression_memory_bytes)] },
      ],
    };
  },
};
