/**
 * On a pod or a Service: the ports that carry HTTP or gRPC, by number or name, or `none`. With it, Lanemesh guesses no
 * port.
 */
export const HTTP_PORTS_ANNOTATION = 'lanemesh.io/http-ports';

export interface PortHints {
  /** Those of the Service's port, and of the container's port behind it. */
  names: (string | undefined)[];
  numbers: (number | undefined)[];
  protocol?: string;
  appProtocol?: string;
}

const HTTP_WORDS = new Set('http http1 http2 h2c grpc web rest ws websocket'.split(' '));

/** Other protocols; and ports where a caller means one pod, whatever the lane. */
const OTHER_WORDS = new Set(
  [
    'tcp udp tls ssl https grpcs wss ssh ftp smtp dns ldap db database sql mysql mariadb postgres postgresql pg mssql',
    'oracle mongo mongodb redis valkey memcache memcached cql kafka amqp mqtt nats zookeeper thrift jmx jdwp',
    'dubbo tri triple qos',
    'gossip raft peer metrics prometheus management actuator admin health healthz debug',
  ].flatMap((words) => words.split(' ')),
);

/** Where databases, brokers, registries, debuggers and TLS usually listen. */
const OTHER_NUMBERS = new Set([
  21, 22, 25, 53, 389, 443, 465, 587, 636, 1099, 1433, 1521, 1883, 2181, 2379, 2380, 2888, 3306, 3888, 4222, 4369, 5005,
  5432, 5671, 5672, 6379, 6443, 7848, 8443, 8848, 8883, 9042, 9092, 9093, 9229, 9300, 9443, 9848, 9849, 9876, 10909,
  10911, 11211, 16379, 20880, 20881, 22222, 26257, 26379, 27017, 61616,
]);

/** Dubbo's Triple protocol has gRPC's usual port, so that is Dubbo's only beside another of its ports. */
const TRIPLE_NUMBER = 50051;

export function isDubbos({ names, numbers }: PortHints): boolean {
  const isNamed = names.some((name) => /(?:^|-)(?:dubbo|tri|triple)(?:-|$)/i.test(name ?? ''));
  return isNamed || numbers.some((number) => number === 20880 || number === 22222);
}

/** Undefined when nothing tells. */
function carriesHttp({ names, numbers, protocol = 'TCP', appProtocol }: PortHints): boolean | undefined {
  if (protocol !== 'TCP') return false;
  if (appProtocol) return HTTP_WORDS.has(appProtocol.toLowerCase().replace('kubernetes.io/', ''));
  for (const name of names) {
    const words = name?.toLowerCase().split('-') ?? [];
    if (words.some((word) => OTHER_WORDS.has(word))) return false;
    if (words.some((word) => HTTP_WORDS.has(word))) return true;
  }
  return numbers.some((number) => number !== undefined && OTHER_NUMBERS.has(number)) ? false : undefined;
}

/**
 * The ports that say they carry HTTP or, when none does, the first that does not look like something else. Reading
 * another protocol as HTTP breaks it, while missing an HTTP port only leaves it outside lanes; so at most one port is
 * guessed.
 */
export function httpPorts<Port>(ports: readonly Port[], hints: (port: Port) => PortHints): Port[] {
  const declared = ports.filter((port) => carriesHttp(hints(port)));
  if (declared.length > 0) return declared;
  const hasDubbo = ports.some((port) => isDubbos(hints(port)));
  const isTriple = (port: Port) => hasDubbo && hints(port).numbers.includes(TRIPLE_NUMBER);
  return ports.filter((port) => carriesHttp(hints(port)) === undefined && !isTriple(port)).slice(0, 1);
}

/** The items of an annotation such as `8080, grpc`. */
export function listItems(text: string): string[] {
  return text.split(/[\s,]+/).filter((item) => item !== '' && item !== 'none');
}
