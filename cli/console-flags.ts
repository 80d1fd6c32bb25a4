import type { Address } from '../core/address.js';
import { duration, optional, required, text } from './flags.js';
import type { ValueType } from './flags.js';

export const DEFAULT_CONSOLE: Address = { host: '127.0.0.1', port: 15080 };

const webAddress: ValueType<string> = {
  value: 'URL',
  parse(given) {
    const url = URL.parse(given);
    if (!url || !/^https?:$/.test(url.protocol)) throw new Error(`"${given}" is not a URL such as http://jaeger:16686`);
    return (url.origin + url.pathname).replace(/\/$/, '');
  },
};

const interval: ValueType<number> = {
  value: duration.value,
  parse(given) {
    const ms = duration.parse(given);
    if (ms < 100 || ms > 60_000) throw new Error(`"${given}" is not between 100ms and 1m`);
    return ms;
  },
};

/** The flags that `console` and `controller` share. */
export const consoleFlags = {
  'console-token': optional(text('TOKEN'), 'what people must enter to use the console; needed beyond loopback'),
  'jaeger-url': optional(webAddress, "Jaeger's web address, for links to a lane's traces"),
  'scrape-interval': required(interval, "how often the proxies' metrics are read", { default: '5s' }),
};
