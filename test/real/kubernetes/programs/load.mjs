// Calls a URL until SIGTERM, on kept and on new connections. It prints each new answer or failure once.
// The requests are POSTs, which no proxy may send twice.
import { Agent, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';

const [url] = process.argv.slice(2);
const seen = new Set();

function call(agent) {
  return new Promise((resolve, reject) => {
    const onResponse = (response) => resolve(text(response).then((body) => `${response.statusCode} ${body}`));
    request(url, { method: 'POST', agent }, onResponse).on('error', reject).end('order');
  });
}

async function callForEver(agent) {
  for (;;) {
    const outcome = await call(agent).catch((error) => `failed ${error.message}`);
    if (!seen.has(outcome)) console.log(outcome);
    seen.add(outcome);
    await sleep(20);
  }
}

process.on('SIGTERM', () => process.exit());
await Promise.all([new Agent({ keepAlive: true }), false].map(callForEver));
