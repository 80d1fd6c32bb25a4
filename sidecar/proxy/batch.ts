export interface Flushable {
  flush(): void;
}

// Output is gathered while one read is handled and written when that is over, so a small message costs one write.

const waiting: Flushable[] = [];
let depth = 0;
let scheduled = false;

function flushAll(): void {
  scheduled = false;
  for (let next = waiting.pop(); next; next = waiting.pop()) next.flush();
}

export function flushSoon(output: Flushable): void {
  waiting.push(output);
  if (depth > 0 || scheduled) return;
  scheduled = true;
  process.nextTick(flushAll);
}

export function openBatch(): void {
  depth++;
}

export function closeBatch(): void {
  if (--depth === 0) flushAll();
}
