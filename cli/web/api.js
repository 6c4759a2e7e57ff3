// The controller's API.

/** A switch that hangs keeps some answers waiting for three seconds. */
const PATIENCE_MS = 8000;

export function url(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null);
  return given.length > 0 ? `${path}?${new URLSearchParams(given)}` : path;
}

/** Throws a sentence for the user. */
export async function respond(address, options) {
  const response = await fetch(address, options).catch(() => {
    throw new Error("The controller does not answer.");
  });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({ error: response.statusText }));
  throw Object.assign(new Error(error), { status: response.status });
}

export const get = async (path, query, patienceMs = PATIENCE_MS) =>
  (await respond(url(path, query), { signal: AbortSignal.timeout(patienceMs) })).json();

export const send = async (method, path, body) =>
  (await respond(path, { method, headers: { "content-type": "application/json" }, body: JSON.stringify(body) })).json();

/** Runs `work` again and again, and never twice at once. The result makes the next run come now. */
export function poll(work, pauseMs) {
  let [wake, isWanted] = [() => {}, false];
  (async () => {
    for (;;) {
      isWanted = false;
      await work().catch(reportError);
      if (!isWanted) await new Promise((resolve) => setTimeout((wake = resolve), pauseMs));
    }
  })();
  return () => {
    isWanted = true;
    wake();
  };
}
