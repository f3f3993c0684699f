// Talking to the server, and saying so when it has gone.
import { dismiss, notify } from "./notices.js";

export class ApiError extends Error {
  /** `status` is 0 if the server could not be reached; that has then been said already. */
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

function lost(words) {
  const kept = "Rigs and trainings go on, and this browser keeps your unsaved changes.";
  notify(`${words} ${kept}`, { alert: true, key: "server" });
  return new ApiError(words, 0);
}

async function request(method, path, query, body) {
  let response, data;
  try {
    response = await fetch(`api/${path}?${new URLSearchParams(query)}`, {
      method,
      headers: body ? { "Content-Type": "application/json" } : {},
      body: body && JSON.stringify(body),
    });
    data = await response.arrayBuffer();
  } catch {
    throw lost("The server does not answer. Start birdcore gui again, and open its new address.");
  }
  if (response.ok) {
    dismiss("server");
    return data;
  }
  const words = new TextDecoder().decode(data);
  if (response.headers.get("Content-Type")?.includes("json"))
    throw new ApiError(JSON.parse(words).error ?? words, response.status);
  if (response.status === 403)
    throw lost("The server has been started again. Open its new address.");
  throw new ApiError(`The server failed (${words}). Its terminal says more.`, response.status);
}

export const parse = (data) => JSON.parse(new TextDecoder().decode(data));
export const bytes = async (path, query) => new Uint8Array(await request("GET", path, query));
export const get = async (path, query) => parse(await request("GET", path, query));
export const post = async (path, body = {}) => parse(await request("POST", path, {}, body));
export const put = async (path, body) => parse(await request("PUT", path, {}, body));

/** Shows an error, unless it is that of a lost server. */
export function report(error) {
  if (error.status !== 0) notify(error.message, { alert: true, key: "error" });
}
