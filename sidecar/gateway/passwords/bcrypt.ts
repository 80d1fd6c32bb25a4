import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';

const PROGRAM = `
const { parentPort, workerData } = require('node:worker_threads');
const { compareSync } = require(workerData);
parentPort.on('message', ([password, hash]) => parentPort.postMessage(compareSync(password, hash)));`;

interface Thread {
  worker: Worker;
  /** In the order in which the answers come. */
  waiting: { resolve: (matches: boolean) => void; reject: (error: unknown) => void }[];
}

let running: Thread | undefined;

function startThread(): Thread {
  const workerData = createRequire(import.meta.url).resolve('bcryptjs');
  const thread: Thread = { worker: new Worker(PROGRAM, { eval: true, workerData, execArgv: [] }), waiting: [] };
  thread.worker.on('message', (matches: boolean) => thread.waiting.shift()?.resolve(matches));
  thread.worker.on('error', (error) => {
    running = undefined;
    for (const { reject } of thread.waiting) reject(error);
  });
  thread.worker.unref();
  return thread;
}

/** Runs on a thread of its own, because one check can take longer than a thousand requests. */
export function bcryptMatches(password: string, hash: string): Promise<boolean> {
  running ??= startThread();
  const { worker, waiting } = running;
  return new Promise((resolve, reject) => {
    waiting.push({ resolve, reject });
    worker.postMessage([password, hash]);
  });
}
