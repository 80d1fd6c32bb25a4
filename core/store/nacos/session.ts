import { createHash } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';

export interface ServiceName {
  group: string;
  name: string;
}

/** An instance as Nacos holds it. */
export interface Host {
  ip: string;
  port: number;
  weight: number;
  healthy: boolean;
  enabled: boolean;
  clusterName: string;
  metadata?: Record<string, string | undefined> | null;
}

/** The server answered, and the answer was no. */
export class Refusal extends Error {
  constructor(
    readonly code: number,
    message: string,
  ) {
    super(message);
  }

  get isAboutLogin(): boolean {
    return this.code === 401 || this.code === 403;
  }
}

/**
 * An unbroken spell of contact with one server, over either protocol. Registrations and subscriptions last as long as
 * it does. Configs are in the store's own group.
 */
export interface Session {
  /** Aborted, with the cause, when contact is lost. */
  readonly signal: AbortSignal;
  end(cause: Error): void;
  /** When the server last kept a call waiting for seconds. Given where instances go with their connections. */
  readonly stalledAt?: number;

  /** One page of a group's service names, counted from 1. */
  list(group: string, page: number, pageSize: number): Promise<string[]>;
  query(service: ServiceName): Promise<Host[]>;
  /** `onHosts` has been called by the time this resolves. Subscribing again replaces it, and fetches afresh. */
  subscribe(service: ServiceName, onHosts: (hosts: Host[]) => void): Promise<void>;
  unsubscribe(service: ServiceName): Promise<void>;
  /** Makes `hosts` all that this session has registered in the service. `gone` were registered before, and no longer. */
  register(service: ServiceName, hosts: Host[], gone: Host[]): Promise<void>;
  /** Replaces the metadata that the server keeps for a registered address. */
  overwrite(service: ServiceName, host: Host): Promise<void>;

  readConfig(dataId: string): Promise<string | undefined>;
  /** A server that can compare and swap refuses unless `previous` is what it holds. */
  writeConfig(dataId: string, content: string, previous: string | undefined): Promise<void>;
  /** Given the md5 of each config as last read, waits a while for one to differ, and resolves to those that may. */
  changedConfigs(known: Map<string, string>): Promise<string[]>;
}

export const serviceId = ({ group, name }: ServiceName): string => `${group}@@${name}`;

export const md5 = (text: string): string => createHash('md5').update(text).digest('hex');

/** Nacos 2 keeps the public namespace's configs under the empty tenant, and Nacos 3 accepts that too. */
export const tenantOf = (namespace: string): string => (namespace === 'public' ? '' : namespace);

/** Every loop and request of a session listens to its signal. */
export function lifetime(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}

/** Resolves after the time, to true; or to false as soon as `signal` is aborted. */
export const pause = (ms: number, signal: AbortSignal): Promise<boolean> =>
  sleep(ms, true, { signal }).catch(() => false);

const MAX_ASKS = 15;

/** Repeats a call, for about two seconds, while it is refused with a code that means "not just now". */
export async function askUntilReady<Result>(
  notYet: number,
  signal: AbortSignal,
  call: () => Promise<Result>,
): Promise<Result> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await call();
    } catch (error) {
      const early = error instanceof Refusal && error.code === notYet && attempt < MAX_ASKS;
      if (!early || !(await pause(20 * attempt, signal))) throw error;
    }
  }
}
