import { createRequire } from 'node:module';
import { connect, isIP } from 'node:net';
import type { Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import kafkajs from 'kafkajs';
import type { Producer, SASLOptions } from 'kafkajs';
import { formatAddress } from '../../kit/index.js';
import { stopIdleTimer } from '../../kit/logging/index.js';
import type { Shipper } from '../../kit/logging/index.js';
import type { KafkaLoggerConfig } from './schema.js';

stopIdleTimer(createRequire(import.meta.url)('kafkajs/src/network/requestQueue/index.js'));

const unbracketed = (host: string) => host.replace(/^\[|\]$/g, '');

function dial(host: string, port: number, tls: KafkaLoggerConfig['tls'], onConnect: () => void): Socket {
  const servername = isIP(host) ? undefined : host;
  const socket = tls
    ? connectTls({ host, port, servername, ca: tls.ca, rejectUnauthorized: tls.verify }, onConnect)
    : connect({ host, port }, onConnect);
  return socket.setKeepAlive(true).setNoDelay(true);
}

export function kafkaShipper(config: KafkaLoggerConfig): Shipper {
  const listed = Object.entries(config.broker_list ?? {}).map(([host, port]) => ({ host, port }));
  const brokers = (config.brokers ?? listed).map(({ host, port }) => ({ host: unbracketed(host), port }));
  const login = config.brokers?.find(({ sasl_config }) => sasl_config)?.sasl_config;
  const timeout = config.timeout * 1000;
  const sockets = new Set<Socket>();
  let closed = false;

  // kafkajs cuts an address at its first colon, so it gets an IPv6 one with `~` for each colon.
  const disguised = brokers.map(({ host, port }) => formatAddress({ host: host.replaceAll(':', '~'), port }));
  const kafka = new kafkajs.Kafka({
    clientId: 'lanemesh',
    brokers: disguised,
    sasl:
      login &&
      ({
        mechanism: login.mechanism.toLowerCase(),
        username: login.user,
        password: login.password.reveal(),
      } as SASLOptions),
    connectionTimeout: timeout,
    authenticationTimeout: timeout,
    requestTimeout: timeout,
    // Enough to try each broker, and to wait for the leader of a new topic. The batcher does the real retrying.
    retry: { retries: brokers.length + 2, initialRetryTime: 100, maxRetryTime: 1000 },
    logLevel: kafkajs.logLevel.NOTHING,
    socketFactory({ host, port, onConnect }) {
      if (closed) throw new Error('the logger is closed');
      const socket = dial(host.replaceAll('~', ':'), port, config.tls, onConnect);
      sockets.add(socket.on('close', () => sockets.delete(socket)));
      return socket;
    },
  });

  let producer: Producer | undefined;
  /** Destroys the sockets too: kafkajs's own `disconnect` waits for answers, which a hung broker never gives. */
  const disconnect = () => {
    producer?.disconnect().catch(() => undefined);
    producer = undefined;
    for (const socket of sockets) socket.destroy();
  };

  return {
    maxEntries: config.producer_batch_num,
    maxBytes: config.producer_batch_size,
    lingerMs: config.producer_type === 'async' ? config.producer_time_linger * 1000 : 0,
    async send(entries) {
      const messages = entries.map(({ value, lane, traceId }) => ({
        key: config.key ?? null,
        value,
        headers: { lane, ...(traceId && { trace_id: traceId }) },
      }));
      try {
        producer ??= kafka.producer({
          createPartitioner: kafkajs.Partitioners.DefaultPartitioner,
          metadataMaxAge: config.meta_refresh_interval * 1000,
          retry: { retries: 1 },
        });
        // A `close` meanwhile clears the variable.
        const current = producer;
        await current.connect();
        await current.send({ topic: config.kafka_topic, acks: config.required_acks, timeout, messages });
      } catch (error) {
        // The next send starts again from the configured brokers, since those that it learned of may be gone for good.
        disconnect();
        throw error;
      }
    },
    close() {
      closed = true;
      disconnect();
      return Promise.resolve();
    },
  };
}
