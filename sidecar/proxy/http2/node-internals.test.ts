import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { connect, createServer } from 'node:http2';
import { text } from 'node:stream/consumers';
import { afterEach, expect, test } from 'vitest';
import { Scope } from '../../../test/support/processes.js';
import { lightenBind } from './light-bind.js';
import { StreamTables } from './stream-tables.js';

const scope = new Scope();
afterEach(scope.close);

test("a function that is bound lightly keeps its context, its receiver and its length, as with Node's own", () => {
  const original = Object.getOwnPropertyDescriptor(AsyncResource.prototype, 'bind');
  scope.defer(() => Object.defineProperty(AsyncResource.prototype, 'bind', original));
  const storage = new AsyncLocalStorage();
  function work(a, b) {
    return [storage.getStore(), this?.name, a, b];
  }
  const observe = () => {
    const [loose, fixed] = storage.run('kept', () => [
      AsyncResource.bind(work),
      AsyncResource.bind(work, 'test', { name: 'fixed' }),
    ]);
    return [loose.call({ name: 'caller' }, 1, 2), fixed.call({ name: 'caller' }, 3), loose.length];
  };
  const usual = observe();
  lightenBind();
  expect(observe()).toEqual(usual);
  expect(usual[0]).toEqual(['kept', 'caller', 1, 2]);
  expect(AsyncResource.bind(work)).not.toHaveProperty('asyncResource');
});

test("a session's tables are found and renewed, and it still knows its open streams", async () => {
  const server = createServer().on('stream', (stream) => stream.on('error', () => undefined).pipe(stream));
  const session = connect(`http://127.0.0.1:${await scope.listen(server)}`);
  const tables = new StreamTables(session);
  const first = tables['tables'].streams;
  const open = () => (tables.noteStream(), session.request({ ':method': 'POST' }));
  // These are opened before the session has connected, and so wait in the other table.
  const waiting = Array.from({ length: 10 }, open);
  for (let i = 0; i < 40; i++) expect(await text(open().end(`call ${i}`))).toBe(`call ${i}`);
  expect(tables['tables'].streams).not.toBe(first);
  session.destroy();
  expect(waiting.map((stream) => stream.on('error', () => undefined).destroyed)).toEqual(waiting.map(() => true));
});
