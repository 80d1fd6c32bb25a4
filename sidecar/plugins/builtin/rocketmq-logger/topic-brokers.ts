import { z } from 'zod';

export interface Queue {
  brokerName: string;
  address: string;
  id: number;
}

const WRITABLE = 2;
const MASTER = '0';
const MAX_QUEUES_OF_BROKER = 1024;

const route = z.object({
  brokerDatas: z.array(z.object({ brokerName: z.string(), brokerAddrs: z.record(z.string(), z.string()) })),
  queueDatas: z.array(z.object({ brokerName: z.string(), perm: z.int(), writeQueueNums: z.int() })),
});

/** The queues that take messages, from a name server's answer, with at most `most` of each broker. */
export function queuesIn(body: Buffer, most = MAX_QUEUES_OF_BROKER): Queue[] {
  // Servers before 4.9.4 leave the keys of `brokerAddrs` without quotes.
  const json = body
    .toString()
    .replace(/"(?:[^"\\]|\\.)*"|(\d+)(?=\s*:)/g, (all, key?: string) => (key ? `"${key}"` : all));
  const { brokerDatas, queueDatas } = route.parse(JSON.parse(json));
  return queueDatas.flatMap(({ brokerName, perm, writeQueueNums }) => {
    const address = brokerDatas.find((broker) => broker.brokerName === brokerName)?.brokerAddrs[MASTER];
    if (address === undefined || !(perm & WRITABLE)) return [];
    return Array.from({ length: Math.min(writeQueueNums, most) }, (_, id) => ({ brokerName, address, id }));
  });
}
