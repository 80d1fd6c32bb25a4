import { existsSync, mkdirSync, readdirSync, readlinkSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { runProgram } from './program.js';

export const cacheFolder = () => join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'lanemesh');

/**
 * Resolves to the folder that holds one version of a server, building it on first use.
 *
 * `build({ output, scratch, run })` fills `output`. `run` is `runProgram` in `scratch`, and feeds the progress line.
 * The folder appears only when complete, and processes that want it at the same time share one build.
 */
export async function cached(name, version, build) {
  const entry = `${name}-${version}`;
  const folder = join(cacheFolder(), entry);
  if (existsSync(folder)) return folder;

  mkdirSync(cacheFolder(), { recursive: true });
  const lock = `${folder}.lock`;
  const progress = showProgress(`${name} ${version}`);
  try {
    for (let holder; (holder = takeLock(lock)); await sleep(500)) {
      progress.note(`waiting for process ${holder}, which is building it`);
    }
    try {
      if (!existsSync(folder)) await buildInto(folder, entry, build, progress);
    } finally {
      rmSync(lock, { force: true });
    }
  } finally {
    progress.end(existsSync(folder) ? `ready in ${folder}` : 'failed');
  }
  return folder;
}

async function buildInto(folder, entry, build, progress) {
  const prefix = `${entry}.draft-`;
  for (const abandoned of readdirSync(cacheFolder()).filter((name) => name.startsWith(prefix))) {
    rmSync(join(cacheFolder(), abandoned), { recursive: true, force: true, maxRetries: 3 });
  }
  const draft = join(cacheFolder(), `${prefix}${process.pid}`);
  const [output, scratch] = ['output', 'scratch'].map((name) => join(draft, name));
  try {
    for (const path of [output, scratch]) mkdirSync(path, { recursive: true });
    const run = (command, args, options) =>
      runProgram(command, args, { cwd: scratch, onOutput: progress.note, ...options });
    await build({ output, scratch, run });
    renameSync(output, folder);
  } finally {
    rmSync(draft, { recursive: true, force: true, maxRetries: 3 });
  }
}

/** The lock is a link to its holder's process id, since a link is made in one step. Returns the id if it is held. */
function takeLock(lock) {
  for (;;) {
    let holder;
    try {
      symlinkSync(String(process.pid), lock);
      return undefined;
    } catch (error) {
      if (error.code !== 'EEXIST') throw error;
    }
    try {
      holder = Number(readlinkSync(lock));
      process.kill(holder, 0);
      return holder;
    } catch (error) {
      if (error.code === 'EPERM') return holder;
      if (error.code !== 'ENOENT') rmSync(lock, { force: true });
    }
  }
}

/** One line that is rewritten on a terminal, and a new line now and then in a log. */
function showProgress(title) {
  const { stderr } = process;
  const started = Date.now();
  let latest = 'building for the first time';
  const show = (text) => {
    const seconds = Math.round((Date.now() - started) / 1000);
    const line = `${title} [${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, '0')}] ${text}`;
    stderr.write(stderr.isTTY ? `\r\x1b[K${line.slice(0, (stderr.columns || 80) - 1)}` : `${line}\n`);
  };
  show(latest);
  const timer = setInterval(() => show(latest), stderr.isTTY ? 500 : 20_000);
  return {
    note: (text) => (latest = text.trim().split('\n').at(-1).trim() || latest),
    end(text) {
      clearInterval(timer);
      show(text);
      if (stderr.isTTY) stderr.write('\n');
    },
  };
}
