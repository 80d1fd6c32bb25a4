export interface Flushable {
  flush(): void;
}

// Output is gathered while one turn of the event loop reads, and written when the turn is over. A small message then costs
// one write, and writes that follow each other find their readers awake: waking one costs more than the write itself.

let waiting: Flushable[] = [];

function flushAll(): void {
  const outputs = waiting;
  waiting = [];
  for (const output of outputs) output.flush();
}

export function flushSoon(output: Flushable): void {
  if (waiting.push(output) === 1) setImmediate(flushAll);
}
