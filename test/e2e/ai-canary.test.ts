import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { chatOf, openAiAt } from '../support/model-provider.js';
import { root, startProcess } from '../support/processes.js';

test('the AI example compares its lanes, and serves the official client', async () => {
  const example = startProcess(process.execPath, [join(root, 'examples/ai-canary/start.js')], {
    env: { LANEMESH_ACCESS_LOG: 'true' },
  });
  onTestFinished(() => example.stop());
  await example.printed(/Ctrl-C/);
  const row = (lane) =>
    new RegExp(`^${lane} +(\\S+) +8 +([\\d.]+) +([\\d.]+) +\\d+ +\\d+ +[\\d.]+$`, 'm').exec(example.stdout);
  const [base, gray] = [row('base'), row('gray')];
  expect([base?.[1], gray?.[1]], example.stdout).toEqual(['chat-v1', 'chat-v2']);
  expect(gray[2]).toBe(base[2]);
  expect(Number(gray[3])).toBeLessThan(Number(base[3]));

  const gateway = { port: /curl http:\/\/127\.0\.0\.1:(\d+)\/v1/.exec(example.stdout)[1] };
  expect((await openAiAt(gateway).create(chatOf())).model).toBe('chat-v1');
  const stream = openAiAt(gateway, { canary: 'gray' }).stream(chatOf('Mail bo@example.com'));
  expect(await stream.finalContent()).toBe('On it: "Mail bo@example.com".');
  await example.printed(/"lane":"gray".*"ai_log":.*chat-v2.*output_token.*llm_first_token_duration/);
  expect([await example.stop(), example.stderr]).toEqual([0, '']);
});
