// The server's replies, as api.go declares them.

/**
 * @typedef {object} Status
 * @property {string} version
 * @property {boolean} ready
 * @property {number} elapsed monotonic seconds
 * @property {Record<string, number>} stats
 * @property {Memory} memory
 * @property {"off" | "fast" | "dense"} compression
 * @property {{bounds: number[], counts: number[]}} [flashReadTimes] only with flash
 * @property {number[]} timeBounds
 * @property {number[]} timeCounts
 */

/**
 * @typedef {{items: number, slack: number, index: number, bookkeeping: number, free: number,
 *   buffers: number, runtime: number, resident?: number}} Memory
 */

/** @typedef {{items: number, bytes: number}} Portion */

/**
 * @typedef {object} Contents
 * @property {number} seen
 * @property {boolean} complete
 * @property {Portion} unseen
 * @property {number[]} sizeBounds
 * @property {Portion[]} sizes
 * @property {number[]} expiryBounds
 * @property {Portion[]} expiries
 * @property {Portion} neverExpiring
 * @property {Keys} [keys]
 * @property {string} [keysHidden]
 */

/**
 * @typedef {object} Keys
 * @property {number} sampleEvery
 * @property {{key: string, share: number, perSecond: number}[]} hot
 * @property {(Portion & {prefix: string})[]} prefixes
 * @property {Portion} otherPrefixes
 */

const patienceMs = 4000;

/** The server answered, and no longer lets this page in. */
export class Refused extends Error {}

/** @param {string} path @returns {Promise<any>} */
async function get(path) {
  // fetch rejects a URL with a password in it, which the page's own may be.
  const url = new URL(path, location.origin + location.pathname);
  const response = await fetch(url, { signal: AbortSignal.timeout(patienceMs) });
  if (response.status === 401 || response.status === 403) throw new Refused();
  if (!response.ok) throw new Error(`${path}: status ${response.status}`);
  return response.json();
}

/** @returns {Promise<Status>} */
export const getStatus = () => get("api/status");

/** @returns {Promise<Contents>} */
export const getContents = () => get("api/contents");
