// Envoy, HAProxy and nginx, each with one thread, sending `canary: gray` to the gray backend and the rest to base.
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { envoyBinary } from '../servers/envoy.js';
import { freePort } from '../../scripts/servers/loopback.js';
import { requireTool } from '../../scripts/servers/program.js';
import { nginxConfig } from './backends.js';
import { startOnProxyCore } from './machine.js';

const socketAddress = (port) => ({ socket_address: { address: '127.0.0.1', port_value: port } });
const typed = (type, fields) => ({ '@type': `type.googleapis.com/envoy.extensions.${type}`, ...fields });

async function envoy(folder, port, backends, grpc) {
  const http2 = typed('upstreams.http.v3.HttpProtocolOptions', {
    explicit_http_config: { http2_protocol_options: {} },
  });
  const clusters = Object.entries(backends).map(([name, backend]) => ({
    name,
    load_assignment: {
      cluster_name: name,
      endpoints: [{ lb_endpoints: [{ endpoint: { address: socketAddress(backend) } }] }],
    },
    ...(grpc && {
      typed_extension_protocol_options: { 'envoy.extensions.upstreams.http.v3.HttpProtocolOptions': http2 },
    }),
  }));
  const routes = [
    {
      match: { prefix: '/', headers: [{ name: 'canary', string_match: { exact: 'gray' } }] },
      route: { cluster: 'gray' },
    },
    { match: { prefix: '/' }, route: { cluster: 'base' } },
  ];
  const manager = typed('filters.network.http_connection_manager.v3.HttpConnectionManager', {
    stat_prefix: 'bench',
    route_config: { virtual_hosts: [{ name: 'all', domains: ['*'], routes }] },
    http_filters: [{ name: 'router', typed_config: typed('filters.http.router.v3.Router', {}) }],
  });
  const listeners = [
    { address: socketAddress(port), filter_chains: [{ filters: [{ name: 'http', typed_config: manager }] }] },
  ];
  const file = join(folder, `envoy-${port}.json`);
  writeFileSync(file, JSON.stringify({ static_resources: { listeners, clusters } }));
  return [await envoyBinary(), ['-c', file, '--concurrency', '1', '--disable-hot-restart', '-l', 'error']];
}

function haproxy(folder, port, backends, grpc) {
  const protocol = grpc ? ' proto h2' : '';
  const lines = [
    'global\n nbthread 1\n maxconn 2000',
    'defaults\n mode http\n http-reuse always\n timeout connect 5s\n timeout client 1h\n timeout server 1h',
    `frontend all\n bind 127.0.0.1:${port}${protocol}\n use_backend gray if { req.hdr(canary) -m str gray }\n default_backend base`,
    ...Object.entries(backends).map(
      ([name, backend]) => `backend ${name}\n server one 127.0.0.1:${backend}${protocol}`,
    ),
  ];
  const file = join(folder, `haproxy-${port}.cfg`);
  writeFileSync(file, `${lines.join('\n')}\n`);
  return [requireTool('haproxy', 'haproxy'), ['-db', '-f', file]];
}

function nginx(folder, port, backends, grpc) {
  const upstreams = Object.entries(backends).map(
    ([name, backend]) =>
      `upstream ${name} { server 127.0.0.1:${backend}; keepalive 256; keepalive_requests 1000000000; }`,
  );
  const pass = grpc
    ? 'grpc_pass grpc://$lane;'
    : `proxy_pass http://$lane; proxy_http_version 1.1; proxy_set_header Connection "";
       proxy_max_temp_file_size 0; proxy_request_buffering off;`;
  const server = `server { listen 127.0.0.1:${port}${grpc ? ' http2' : ''}; location / { ${pass} } }`;
  return nginxConfig(
    folder,
    `nginx-${port}`,
    `${upstreams.join('')} map $http_canary $lane { default base; gray gray; } ${server}`,
  );
}

const accepts = (port) =>
  new Promise((resolve, reject) => {
    const socket = connect(port, '127.0.0.1', () => resolve(socket.destroy())).on('error', reject);
  });

export async function startPeers(folder, backends, { grpc = false } = {}) {
  const peers = [];
  for (const [name, configure] of Object.entries({ Envoy: envoy, HAProxy: haproxy, nginx })) {
    const port = await freePort();
    const program = startOnProxyCore(...(await configure(folder, port, backends, grpc)));
    await program.until(() => accepts(port));
    peers.push({ name, port, program });
  }
  return peers;
}
