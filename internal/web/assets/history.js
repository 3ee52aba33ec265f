// Turns the server's running totals into the points that charts draw.

/** @typedef {import("./api.js").Status} Status */

/**
 * @typedef {object} Point
 * @property {number} at seconds on the page's clock
 * @property {boolean} joined whether a line may be drawn from the point before
 * @property {Record<string, number>} values
 */

export const keptSeconds = 300;

const longestStep = 10; // seconds; after a longer one the lines have a gap
const timeReadings = 10; // service times are sampled, so one second holds too few

const otherCommands = ["cmd_touch", "delete_hits", "delete_misses", "incr_hits", "incr_misses", "decr_hits", "decr_misses"];
const compressionTotals = ["compression_seconds", "decompression_seconds", "compressions", "compression_expansions", "compression_skipped_bytes"];
const flashTotals = ["extstore_objects_read", "extstore_objects_written"]; // absent without flash
const totals = ["cmd_get", "cmd_set", "get_hits", "evictions", "reclaimed", "total_connections", ...otherCommands, ...compressionTotals];

export class History {
  /** @type {Point[]} */
  points = [];
  /** @type {Status[]} the latest readings with no break between them */
  #run = [];

  /** Notes that the server did not answer. */
  interrupt() {
    this.#run = [];
  }

  /** @param {Status} status @param {number} at */
  add(status, at) {
    const last = this.#run.at(-1);
    if (last && !follows(status, last)) this.interrupt();
    const before = this.#run.at(-1);
    this.#run = [...this.#run.slice(-timeReadings), status];

    /** @param {string} name */
    const rate = (name) => before ? (status.stats[name] - before.stats[name]) / (status.elapsed - before.elapsed) : NaN;
    const gets = rate("cmd_get"), sets = rate("cmd_set"), hits = rate("get_hits");
    const others = otherCommands.reduce((sum, name) => sum + rate(name), 0);
    const times = status.timeCounts.map((total, i) => total - this.#run[0].timeCounts[i]);
    const { bounds: flashBounds = [], counts: flashCounts = [] } = status.flashReadTimes ?? {};
    const flashTimes = flashCounts.map((total, i) => total - (this.#run[0].flashReadTimes?.counts[i] ?? 0));
    const compressing = rate("compression_seconds"), decompressing = rate("decompression_seconds");
    const values = {
      gets, sets, others, requests: gets + sets + others, hitRatio: hits / gets,
      lifetimeHitRatio: status.stats.get_hits / status.stats.cmd_get,
      evicted: rate("evictions"), expired: rate("reclaimed"),
      connections: status.stats.curr_connections, accepted: rate("total_connections"),
      items: status.memory.items, resident: status.memory.resident ?? NaN, limit: status.stats.limit_maxbytes,
      median: quantile(0.5, times, status.timeBounds), tail: quantile(0.99, times, status.timeBounds),
      saved: status.stats.compression_saved_bytes, compressed: status.stats.compressed_bytes,
      compressing, decompressing, codecs: compressing + decompressing,
      compressions: rate("compressions"), expansions: rate("compression_expansions"), skipped: rate("compression_skipped_bytes"),
      flashReads: rate("extstore_objects_read"), flashWrites: rate("extstore_objects_written"),
      flashMedian: quantile(0.5, flashTimes, flashBounds), flashTail: quantile(0.99, flashTimes, flashBounds),
    };
    this.points = [...this.points.filter((point) => at - point.at < keptSeconds), { at, joined: Boolean(before), values }];
  }
}

/**
 * A restart or `stats reset` lowers the totals, and a rate across it would be nonsense.
 * @param {Status} next @param {Status} last
 */
function follows(next, last) {
  const step = next.elapsed - last.elapsed;
  return step > 0 && step < longestStep && totals.every((name) => next.stats[name] >= last.stats[name]) &&
    flashTotals.every((name) => (next.stats[name] ?? 0) >= (last.stats[name] ?? 0));
}

/**
 * Interpolates within a bucket. The last one has no bound and counts as the highest bound.
 * @param {number} share @param {number[]} counts @param {number[]} bounds @returns {number}
 */
function quantile(share, counts, bounds) {
  let rank = share * counts.reduce((sum, n) => sum + n, 0);
  if (rank === 0) return NaN;
  for (const [i, bound] of bounds.entries()) {
    const lower = bounds[i - 1] ?? 0;
    if (rank <= counts[i]) return lower + (bound - lower) * rank / counts[i];
    rank -= counts[i];
  }
  return bounds[bounds.length - 1];
}
