// Talking to the service: the token, problem documents, and noticing that it is gone.

const TOKEN = "faultwave-token";
const READ_SECONDS = 10;

/** Tells the shell of `lost` (with the cause as its detail) and `unauthorized`. */
export const trouble = new EventTarget();

let caller = { name: null, roles: [] };

export function can(role) {
  return caller.roles.includes(role);
}

/** The token's name, or null where the service has no tokens. */
export function tokenName() {
  return caller.name;
}

/** Keep a token for this tab, or forget it with null. */
export function setToken(secret) {
  if (secret === null) sessionStorage.removeItem(TOKEN);
  else sessionStorage.setItem(TOKEN, secret);
}

/** Ask who we are, which also settles what `can` says. */
export async function identify() {
  caller = await get("/v1/whoami");
  return caller;
}

/** The token's UTF-8 bytes, one to a character, as headers and btoa take them. */
function tokenBytes() {
  return String.fromCharCode(...new TextEncoder().encode(sessionStorage.getItem(TOKEN) ?? ""));
}

/** Relative to the page, so that a proxy may serve it under a prefix. */
function address(path) {
  return new URL(path.replace(/^\//, ""), document.baseURI);
}

function unreachable() {
  const message = "The service does not answer.";
  trouble.dispatchEvent(new CustomEvent("lost", { detail: message }));
  return Object.assign(new Error(message), { status: 0, code: "unreachable" });
}

async function refusal(response) {
  const problem = (await response.json().catch(() => null)) ?? {};
  const message = problem.detail ?? `The service answered with status ${response.status}.`;
  return Object.assign(new Error(message), { status: response.status, code: problem.code, key: problem.key, line: problem.line });
}

/** The default time limit is long enough for an upload: the shell's heartbeat notices a hung service. */
export async function request(method, path, body, seconds = 600) {
  const token = tokenBytes();
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  if (body !== undefined && typeof body !== "string" && !(body instanceof Blob)) {
    body = JSON.stringify(body);
    headers["Content-Type"] = "application/json";
  }
  const options = { method, headers, body, cache: "no-store", signal: AbortSignal.timeout(seconds * 1000) };
  const response = await fetch(address(path), options).catch(() => Promise.reject(unreachable()));
  if (response.ok) return response;
  if (response.status === 401 && token === tokenBytes()) trouble.dispatchEvent(new Event("unauthorized"));
  throw await refusal(response);
}

export async function get(path) {
  const response = await request("GET", path, undefined, READ_SECONDS);
  return response.json().catch(() => Promise.reject(unreachable()));
}

/** Run `work` now, and again `seconds` after each run has ended, until the signal aborts. */
export async function poll(seconds, work, signal) {
  while (!signal?.aborted) {
    try {
      await work();
    } catch (error) {
      // Without a status it is a mistake in the page, which must not pass unseen.
      if (error?.status === undefined) reportError(error);
    }
    await new Promise((resolve) => setTimeout(resolve, seconds * 1000));
  }
}

/** A plain link could not carry the token. */
export async function download(path, filename) {
  const response = await request("GET", path);
  save(await response.blob().catch(() => Promise.reject(unreachable())), filename);
}

/** Have the browser save a Blob as a file. */
export function save(content, filename) {
  const href = URL.createObjectURL(content);
  Object.assign(document.createElement("a"), { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function socket(path) {
  const token = btoa(tokenBytes()).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  return new WebSocket(address(path).href.replace(/^http/, "ws"), token ? ["faultwave", `bearer.${token}`] : []);
}
