// Nacos can only push changes to a service's instances, so sidecars and writers signal to each other with short-lived
// instances that stand for nothing, in a group of their own.
import { randomBytes, randomInt } from 'node:crypto';
import type { NacosOptions } from './nacos-url.js';
import type { Host, ServiceName } from './session.js';

export const noticeBoard = ({ group }: NacosOptions, name: string): ServiceName => ({
  group: `${group}_NOTICES`,
  name,
});

/** Where the first instance of a service is announced, with the service's name as `metadata.service`. */
export const NEW_SERVICES = 'new-services';

/** Its address only makes it unique: Nacos never connects to an ephemeral instance. */
export function notice(metadata: Record<string, string> = {}): Host {
  const address = { ip: `127.${randomBytes(3).join('.')}`, port: randomInt(1, 65536) };
  return { ...address, weight: 1, healthy: true, enabled: true, clusterName: 'DEFAULT', metadata };
}
