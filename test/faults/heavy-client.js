// The clients that would exhaust a careless proxy. Run on the private network: heavy-client.js KIND HOST PORT COUNT.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { blocks, slowly } from './bulk.js';

const [kind, host, port, given] = process.argv.slice(2);
const count = Number(given);
const WIDTH = 20;

function digest() {
  const hash = createHash('sha1');
  for (const block of blocks(count)) hash.update(block);
  return hash.digest('hex');
}

async function openAll(prepare) {
  let opened = 0;
  const opener = async () => {
    while (opened++ < count) {
      const socket = connect({ host, port });
      await once(socket, 'connect');
      await prepare(socket);
    }
  };
  await Promise.all(Array.from({ length: WIDTH }, opener));
}

const kinds = {
  async upload() {
    const call = request({ host, port, method: 'POST', path: '/bulk', agent: false });
    const [[response]] = await Promise.all([once(call, 'response'), pipeline(blocks(count), call)]);
    assert.equal(await text(response), digest());
  },

  async download() {
    const [response] = await once(request({ host, port, path: `/bulk/${count}`, agent: false }).end(), 'response');
    assert.equal(await slowly(response, createHash('sha1')), digest());
  },

  /** Each connection makes one request, as a browser's has, and stays until this process is stopped. */
  async idle() {
    await openAll(async (socket) => {
      socket.write('GET / HTTP/1.1\r\nHost: plain.test\r\n\r\n');
      assert.match(String(await once(socket, 'data')), /^HTTP\/1.1 200/);
      socket.on('end', () => assert.fail('an idle connection was closed'));
    });
    console.log('all open');
  },

  /** Each sends a field a second and never the empty line, until it is sent away. */
  async trickle() {
    const answers = [];
    await openAll((socket) => {
      socket.write('GET / HTTP/1.1\r\nHost: plain.test\r\n');
      const timer = setInterval(() => socket.writable && socket.write(`x-slow: ${'s'.repeat(200)}\r\n`), 1000);
      let answer = '';
      socket.on('error', () => undefined).on('data', (data) => (answer += data));
      answers.push(new Promise((resolve) => socket.on('close', () => (clearInterval(timer), resolve(answer)))));
    });
    for (const answer of await Promise.all(answers)) assert.match(answer, /^HTTP\/1.1 408/);
  },
};

await kinds[kind]();
