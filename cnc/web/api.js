// Requests to the server that the page came from.

const TOKEN = "takt-token";
const RETRY_MS = 1000;

export class Failure extends Error {
  /** @param {Problem} problem */
  constructor(problem) {
    super(problem.detail);
    this.problem = problem;
  }
}

/** @type {(error: unknown) => number} */
export const statusOf = (error) => (error instanceof Failure ? error.problem.status : 0);

/** @type {(token: string) => void} */
export const signIn = (token) => sessionStorage.setItem(TOKEN, token.trim());

/** @type {(domain: string, rest: string) => string} */
export const within = (domain, rest) => `v1/domains/${encodeURIComponent(domain)}/${rest}`;

/** @type {(path: string, options?: RequestInit) => Promise<Response>} */
export async function send(path, options = {}) {
  const headers = new Headers(options.headers);
  const token = sessionStorage.getItem(TOKEN);
  if (token) headers.set("authorization", `Bearer ${encodeURIComponent(token)}`);
  const response = await fetch(path, { ...options, headers });
  if (response.ok) return response;
  throw new Failure(await response.json().catch(() => ({ status: response.status, detail: response.statusText })));
}

/** @type {(path: string) => Promise<any>} */
export const get = async (path) => (await send(path)).json();

/** @type {(domain: string) => Promise<View>} */
export async function load(domain) {
  const paths = ["network", "plan", "streams?limit=10000", "rollout", "revisions?limit=50"];
  const [network, plan, streams, rollout, revisions] = await Promise.all(paths.map((path) => get(within(domain, path))));
  return { network, plan, streams, rollout, revisions };
}

/** @type {(milliseconds: number) => Promise<void>} */
export const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));

/**
 * Calls `changed` after each event and each failure, until `signal` ends it. EventSource cannot send a token.
 * @param {string} domain
 * @param {AbortSignal} signal
 * @param {() => void} changed
 * @returns {Promise<void>}
 */
export async function follow(domain, signal, changed) {
  while (!signal.aborted) {
    try {
      const response = await send(within(domain, "events"), { signal, headers: { accept: "text/event-stream" } });
      const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
      for (let part = await reader?.read(); part && !part.done; part = await reader?.read()) {
        if (part.value.trim() !== ":") changed();
      }
    } catch {
      changed();
    }
    await pause(RETRY_MS);
  }
}
