import { readFile, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { decode, log, messageOf, UserError, watchFolders } from '../../kit/index.js';
import { WordMatcher } from '../../kit/ai/index.js';
import type { Config } from './schema.js';

/** One word or phrase a line. */
export async function readWordFile(file: string): Promise<string[]> {
  const bytes = await readFile(file).catch((error: unknown) => {
    throw new UserError(`cannot read the word list that system_deny_file names: ${messageOf(error)}`);
  });
  const { text, damaged } = decode(bytes);
  const lines = text.split('\n').map((line) => line.trim());
  if (damaged) {
    const line = lines.findIndex((word) => word.includes('\ufffd')) + 1;
    throw new UserError(`${file}:${line}: the word list is not in UTF-8 or UTF-16; save it as UTF-8`);
  }
  return lines.filter(Boolean);
}

const versionOf = (file: string) => stat(file).then(({ ino, size, ctimeMs }) => `${ino} ${size} ${ctimeMs}`, messageOf);

/** Accented letters have two spellings that look the same. */
const matcherOf = (words: string[]) =>
  new WordMatcher(new Set(words.flatMap((word) => [word, word.normalize('NFC'), word.normalize('NFD')])));

export interface DenyList {
  words: WordMatcher;
  close?: () => void;
}

/** A Plugin's own words and the operator's, which follow their file as it changes. */
export async function openDenyList(
  { deny_words: own, system_deny }: Config,
  systemFile: string | undefined,
  plugin: string,
): Promise<DenyList> {
  const file = system_deny ? systemFile : undefined;
  const before = file && (await versionOf(file));
  const system = file ? await readWordFile(file) : [];
  if (system_deny && system.length === 0) {
    const fix = `name a file of words in system_deny_file in --plugin-settings, or set system_deny to false`;
    log.warn(`system_deny is on, but there is no word list, so it denies nothing; ${fix}`, { plugin });
  }
  const list: DenyList = { words: matcherOf(own.concat(system)) };
  if (!file) return list;

  let seen = before;
  list.close = watchFolders([dirname(file)], async () => {
    const version = await versionOf(file);
    if (version === seen) return;
    seen = version;
    try {
      const latest = await readWordFile(file);
      // A file that is being written is empty for a moment, and nothing may slip through then.
      if (latest.length === 0) throw new UserError(`${file} holds no words`);
      list.words = matcherOf(own.concat(latest));
    } catch (error) {
      log.error('the last good word list stays', { plugin, error });
    }
  });
  return list;
}
