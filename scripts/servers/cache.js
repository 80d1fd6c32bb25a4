import { createHash } from 'node:crypto';
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  utimesSync,
} from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { runProgram } from './program.js';

export const cacheFolder = () => join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'lanemesh');

/**
 * Resolves to the folder that holds one version of a server, building it on first use.
 *
 * `build({ output, scratch, run, folder })` fills `output`, which then becomes `folder`.
 * `run` is `runProgram` in `scratch`, and feeds the progress line.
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

/** Like `cached`, for what changes with the sources: only the `kept` versions that were last asked for stay. */
export async function cachedRecent(name, version, kept, build) {
  const folder = await cached(name, version, build);
  utimesSync(folder, new Date(), new Date());
  const versions = readdirSync(cacheFolder())
    .filter((entry) => entry.startsWith(`${name}-`) && /^[\da-f]+$/.test(entry.slice(name.length + 1)))
    .map((entry) => join(cacheFolder(), entry));
  const usedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  versions.sort((a, b) => usedAt(b) - usedAt(a));
  for (const old of versions.slice(kept)) rmSync(old, { recursive: true, force: true, maxRetries: 3 });
  return folder;
}

/** A version that changes when one of `texts` does, or a file at or below `paths` in `folder` that is not `skipped`. */
export function versionOf({ folder = '', paths = [], skipped = [], texts = [] }) {
  const hash = createHash('sha256').update(JSON.stringify(texts));
  const add = (path) => {
    if (skipped.includes(path)) return;
    const full = join(folder, path);
    if (statSync(full).isDirectory()) for (const name of readdirSync(full).sort()) add(join(path, name));
    else hash.update(`${path}\0`).update(readFileSync(full));
  };
  paths.forEach(add);
  return hash.digest('hex').slice(0, 12);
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
    await build({ output, scratch, run, folder });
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
