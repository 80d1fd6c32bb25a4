import { formatAddress, parseAddress } from '../../address.js';
import type { Address } from '../../address.js';
import { UserError } from '../../user-error.js';

export interface NacosOptions {
  /** The URL with no user, password or options: the only form that may be shown. */
  name: string;
  protocol: 'grpc' | 'http';
  /** Each with its HTTP port. */
  servers: Address[];
  contextPath: string;
  grpcOffset: number;
  login?: { username: string; password: string };
  /** Which of the two ports use TLS, and the files for it. */
  tls: { grpc: boolean; http: boolean; ca?: string; cert?: string; key?: string };
  /** Nacos's namespace, not the mesh's. */
  namespace: string;
  group: string;
  /** Which of the services that applications registered themselves are followed. */
  apps: 'all' | 'listed' | 'none';
  appGroup: string;
  /** The mesh namespace of such a service, when no sidecar or lane group places it. */
  appNamespace: string;
  settleMs: number;
}

const groupName = { pattern: /^[\w.:-]{1,128}$/, expected: 'letters, digits and . : _ -' };
const file = { pattern: /./, expected: 'the path of a PEM file', default: '' };
const declared = {
  namespace: { pattern: /^[\w-]{0,64}$/, expected: "a Nacos namespace's id", default: 'public' },
  group: { ...groupName, default: 'LANEMESH' },
  apps: { pattern: /^(?:all|listed|none)$/, expected: 'all, listed or none', default: 'all' },
  appGroup: { ...groupName, default: 'DEFAULT_GROUP' },
  appNamespace: { pattern: /^[a-z0-9-]{1,63}$/, expected: 'a Kubernetes namespace', default: 'default' },
  tls: { pattern: /^(?:true|false|grpc)$/, expected: 'true, false or grpc', default: 'false' },
  ca: file,
  cert: file,
  key: file,
  grpcOffset: { pattern: /^-?\d{1,5}$/, expected: 'a whole number', default: '1000' },
  settle: { pattern: /^\d{1,4}(?:\.\d+)?s?$/, expected: 'a number of seconds', default: '30' },
};
type OptionName = keyof typeof declared;

/** No message quotes the URL, since a password in a mistyped one could be anywhere. */
export function parseNacosUrl(url: string, env: NodeJS.ProcessEnv): NacosOptions {
  // The last @ ends the password, so that one with @, / or ? in it works unescaped.
  const [, scheme = '', user, hosts = '', path = '', query = ''] =
    /^([^:]*):\/\/(?:(.*)@)?([^/?]*)([^?]*)\??(.*)$/s.exec(url.trim()) ?? [];
  const problems: string[] = [];

  const servers = hosts.split(',').flatMap((host, index) => {
    const server = parseAddress(host.trim(), 8848);
    if (server?.host && server.port > 0) return [server];
    problems.push(`server ${index + 1} is not HOST:PORT, as in nacos://10.0.0.1:8848,10.0.0.2:8848`);
    return [];
  });
  if (!/^[\w./-]*$/.test(path)) problems.push("the path must be the server's context path, such as /nacos");

  const given = new URLSearchParams(query);
  const names = Object.keys(declared) as OptionName[];
  if ([...given.keys()].some((name) => !Object.hasOwn(declared, name))) {
    problems.push(`it has an unknown option; the options are ${names.join(', ')}, and a login goes before an @`);
  }
  for (const name of names) {
    const { pattern, expected } = declared[name];
    if (!given.getAll(name).every((text) => pattern.test(text))) problems.push(`${name} must be ${expected}`);
  }
  const option = (name: OptionName) => given.getAll(name).at(-1) || declared[name].default;

  const tls = option('tls');
  const protocol = scheme.toLowerCase() === 'nacos' ? 'grpc' : 'http';
  const grpcOffset = Number(option('grpcOffset'));
  if (tls === 'false' && (given.has('ca') || given.has('cert'))) problems.push('ca and cert need tls=true');
  if (tls === 'grpc' && protocol === 'http') problems.push('nacos+http:// takes tls=true, not tls=grpc');
  if (given.has('cert') !== given.has('key')) problems.push('cert and key go together');
  if (option('group') === option('appGroup')) problems.push('group must differ from appGroup');
  if (protocol === 'grpc' && servers.some(({ port }) => port + grpcOffset < 1 || port + grpcOffset > 65535)) {
    problems.push('a port plus grpcOffset is not a port');
  }

  const [, name, secret] = /^([^:]*)(?::(.*))?$/s.exec(user ?? '') ?? [];
  const username = unescaped(name) || env.LANEMESH_NACOS_USERNAME;
  const password = unescaped(secret) || env.LANEMESH_NACOS_PASSWORD?.replace(/\r?\n$/, '');
  if (username && !password) problems.push('it has a user but no password: set LANEMESH_NACOS_PASSWORD');
  if (password && !username) problems.push('it has a password but no user: set LANEMESH_NACOS_USERNAME');

  if (problems.length > 0) throw new UserError(problems.map((problem) => `--store: ${problem}`).join('\n'));
  return {
    name: `${scheme}://${servers.map(formatAddress).join(',')}`,
    protocol,
    servers,
    contextPath: path.replace(/\/$/, '') || '/nacos',
    grpcOffset,
    login: username && password ? { username, password } : undefined,
    tls: { grpc: tls !== 'false', http: tls === 'true', ca: option('ca'), cert: option('cert'), key: option('key') },
    namespace: option('namespace'),
    group: option('group'),
    apps: option('apps') as NacosOptions['apps'],
    appGroup: option('appGroup'),
    appNamespace: option('appNamespace'),
    settleMs: parseFloat(option('settle')) * 1000,
  };
}

function unescaped(text = ''): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
