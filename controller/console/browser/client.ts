import { useEffect, useState } from 'preact/hooks';

const TOKEN_KEY = 'lanemesh-token';
const TIMEOUT_MS = 40_000;
const CHANGED = 'lanemesh-changed';

export class ApiError extends Error {
  /** `status` is 0 when there was no answer. */
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** The token lasts as long as the tab. */
export function setToken(token: string): void {
  sessionStorage.setItem(TOKEN_KEY, token);
  dispatchEvent(new Event(CHANGED));
}

export const hasToken = (): boolean => sessionStorage.getItem(TOKEN_KEY) !== null;

/** A GET, or with a body a POST. The path is relative, so the console also works under a proxy's prefix. */
export async function call<Answer>(path: string, body?: object): Promise<Answer> {
  const token = sessionStorage.getItem(TOKEN_KEY);
  let response: Response;
  try {
    response = await fetch(`api/${path}`, {
      method: body ? 'POST' : 'GET',
      headers: {
        ...(body && { 'content-type': 'application/json' }),
        ...(token && { authorization: `Bearer ${token}` }),
      },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
  } catch {
    throw new ApiError(0, "The console's server does not answer");
  }
  const answer = (await response.json().catch(() => undefined)) as { error?: string } | undefined;
  if (response.ok && answer) return answer as Answer;
  throw new ApiError(response.status, answer?.error ?? `The server answered with status ${response.status}`);
}

/** Makes a change, and has everything on the page read again. */
export async function change(path: string, body: object): Promise<void> {
  await call(path, body);
  dispatchEvent(new Event(CHANGED));
}

export interface Polled<Answer> {
  /** The last good answer for this path, which is kept while there is an error. */
  data?: Answer;
  error?: ApiError;
}

/** Reads a path again and again while the tab is visible, never twice at once. */
export function usePolled<Answer>(path: string, everyMs: number): Polled<Answer> {
  const [state, setState] = useState<Polled<Answer> & { path: string }>({ path });
  useEffect(() => {
    let timer: number | undefined;
    let turn = 0;
    const poll = async () => {
      const own = ++turn;
      clearTimeout(timer);
      const news = await call<Answer>(path).then(
        (data) => ({ data, error: undefined }),
        (error: unknown) => ({ error: error as ApiError }),
      );
      if (own !== turn) return;
      setState((old) => ({ ...(old.path === path && old), ...news, path }));
      if (!document.hidden) timer = setTimeout(again, everyMs);
    };
    const again = () => void poll();
    again();
    addEventListener(CHANGED, again);
    document.addEventListener('visibilitychange', again);
    return () => {
      turn++;
      clearTimeout(timer);
      removeEventListener(CHANGED, again);
      document.removeEventListener('visibilitychange', again);
    };
  }, [path, everyMs]);
  return state.path === path ? state : {};
}

/** Runs what a button does, and keeps its error for showing beside the button. */
export function useAction(): { run: (work: () => Promise<unknown>) => void; busy: boolean; error?: string } {
  const [state, setState] = useState<{ busy: boolean; error?: string }>({ busy: false });
  const run = (work: () => Promise<unknown>) => {
    setState({ busy: true });
    work().then(
      () => setState({ busy: false }),
      (error: unknown) => setState({ busy: false, error: (error as Error).message }),
    );
  };
  return { run, ...state };
}
