import type { ServiceName } from '../../sources/objects.js';
import { defineFamily, key } from './family.js';
import { listOf, portOf, refuse } from './values.js';
import type { ValueType } from './values.js';

export interface Share {
  /** From 0 to 1. */
  share: number;
  service: ServiceName;
}

const LINE = /^(?:(\d+(?:\.\d+)?)%\s+)?([\w.-]+)(?::([\w-]+))?$/;
const CLUSTER_NAME = /^([\w-]+)(?:\.([\w-]+)(?:\.svc(?:\.[\w.-]+)?)?)?$/;
/** How Higress names a service that it found in Nacos: `NAME.GROUP.NAMESPACE.nacos`. */
const NACOS_NAME = /^(.+)\.[\w-]+\.[\w-]+\.nacos$/;

const weighted: ValueType<Share> = {
  name: '`60% NAME.NAMESPACE.svc.cluster.local:PORT`, one a line',
  parse(given, own) {
    const [, percent = '100', host = '', port] = LINE.exec(given) ?? [];
    const [, name, namespace = own] =
      NACOS_NAME.exec(host) ?? CLUSTER_NAME.exec(host) ?? refuse(given, 'such as "60% cart.shop.svc.cluster.local:80"');
    return { share: Number(percent) / 100, service: { namespace, name: name!, port: portOf(port) } };
  },
};

export const destination = defineFamily({
  title: 'Several services',
  scope: 'route',
  keys: {
    destination: key(
      listOf(weighted, /\n/),
      "Replaces the backend of every path, and splits the requests by percentages that add up to 100. `NAME` alone is in the Ingress's namespace. `NAME.GROUP.NAMESPACE.nacos` is the mesh service `NAME` there.",
    ),
  },
  read({ destination: shares = [] }, reading) {
    const percent = Number((100 * shares.reduce((sum, { share }) => sum + share, 0)).toFixed(6));
    return percent === 100 ? shares : reading.refuse('destination', `adds up to ${percent}%, not 100%`);
  },
});
