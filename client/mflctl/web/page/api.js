// Requests to the console's server. The token goes in a header and never in a cookie, so no other site can use it.

const TOKEN = "mfld-token";

export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {unknown} error */
export const explain = (error) => (error instanceof Refusal ? error.message : "the console's server does not answer");

export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;

/** @param {string | null} token It lasts as long as this tab. */
export function setToken(token) {
  if (token && /^[!-~]+$/.test(token)) sessionStorage.setItem(TOKEN, token);
  else sessionStorage.removeItem(TOKEN);
}

/**
 * @param {string} path
 * @param {{keys?: object, patience_ms?: number}} options With keys it is a POST.
 */
export async function request(path, { keys, patience_ms = 60000 } = {}) {
  const token = sessionStorage.getItem(TOKEN);
  const response = await fetch(`api/${path}`, {
    method: keys ? "POST" : "GET",
    headers: {
      ...(token && { Authorization: `Bearer ${token}` }),
      ...(keys && { "Content-Type": "application/json" }),
    },
    body: keys && JSON.stringify(keys),
    signal: AbortSignal.timeout(patience_ms),
  });
  if (response.ok) return response;
  /** @type {{error?: {message: string}}} */
  const reply = await response.json().catch(() => ({}));
  throw new Refusal(response.status, reply.error?.message ?? `the server answers ${response.status}`);
}

/**
 * @template T
 * @param {string} path
 * @param {number} [patience_ms]
 * @returns {Promise<T>}
 */
export const get = async (path, patience_ms) => (await request(path, { patience_ms })).json();

/**
 * Runs a step again and again while the page can be seen, never two at once. So a slow browser asks less often, and
 * always gets what is newest.
 * @param {number} period_ms
 * @param {() => Promise<void>} step
 */
export async function repeat(period_ms, step) {
  for (;;) {
    const pause = new Promise((resolve) => setTimeout(resolve, period_ms));
    if (!document.hidden) await step().catch(reportError);
    await pause;
  }
}
