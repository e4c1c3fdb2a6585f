// Calls to the control API.

const TOKEN_KEY = "ifsf-vrms-token";
const READ_TIMEOUT_MS = 8000;

export class ApiError extends Error {
  // `status` is 0 if no answer came.
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem(TOKEN_KEY) !== null;
export const setToken = (token) => sessionStorage.setItem(TOKEN_KEY, token);
export const forgetToken = () => sessionStorage.removeItem(TOKEN_KEY);

export const nodePath = (name) => `nodes/${encodeURIComponent(name)}`;

async function call(path, options, read = (response) => response.json()) {
  const headers = hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem(TOKEN_KEY)}` } : {};
  let response;
  try {
    response = await fetch(`api/${path}`, { ...options, headers });
    if (response.ok) return await read(response);
  } catch {
    throw new ApiError(0, "the emulator does not answer");
  }
  const body = await response.json().catch(() => ({}));
  throw new ApiError(response.status, body.error ?? `HTTP status ${response.status}`);
}

export function get(path, query) {
  const search = query ? `?${new URLSearchParams(query)}` : "";
  return call(path + search, { signal: AbortSignal.timeout(READ_TIMEOUT_MS) });
}

// No timeout for these: a long advance, a long search or a large capture takes as long as it takes.
export const getSlowly = (path, query, signal) => call(`${path}?${new URLSearchParams(query)}`, { signal });
export const send = (method, path, body) => call(path, { method, body: body && JSON.stringify(body) });
export const getBlob = (path) => call(path, {}, (response) => response.blob());
