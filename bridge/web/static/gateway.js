// Requests to the daemon, and its clock, which may differ from the browser's.

let offset = 0;

export const now = () => Date.now() + offset;

export function setClock(time) {
  offset = time - Date.now();
}

export async function ask(route, parameters = {}, patience = 8000) {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), patience);
  try {
    const response = await fetch(`internal/${route}?${new URLSearchParams(parameters)}`, { signal: abort.signal });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  } finally {
    clearTimeout(timer);
  }
}

export async function repeat(task, pause) {
  try {
    await task();
  } finally {
    setTimeout(() => repeat(task, pause), pause());
  }
}
