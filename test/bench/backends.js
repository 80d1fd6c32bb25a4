import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort } from '../../scripts/servers/loopback.js';
import { answers, requireTool } from '../../scripts/servers/program.js';
import { startBeside } from './machine.js';

export function nginxConfig(folder, name, http) {
  const file = join(folder, `${name}.conf`);
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${folder};`);
  writeFileSync(
    file,
    `daemon off; master_process off; pid ${file}.pid; error_log stderr;
     events { worker_connections 4096; }
     http { access_log off; keepalive_requests 1000000000; keepalive_timeout 1h; client_max_body_size 0;
       ${temporary.join(' ')} ${http} }`,
  );
  return [requireTool('nginx', 'nginx-light'), ['-e', 'stderr', '-c', file]];
}

/** A base and a gray backend for HTTP/1.1 (nginx), for uploads and for gRPC, and a collector that drops its spans. */
export async function startBackends(folder) {
  const pair = async () => ({ base: await freePort(), gray: await freePort() });
  const [http, uploads, grpc, collector] = [await pair(), await pair(), await pair(), await freePort()];
  chmodSync(folder, 0o755);
  writeFileSync(join(folder, 'large'), Buffer.alloc(1 << 20, 'x'));
  const servers = Object.entries(http).map(
    ([name, port]) => `server { listen 127.0.0.1:${port} backlog=4096;
      location = /large { root ${folder}; sendfile on; } location / { return 200 "${name}, in a small response\\n"; } }`,
  );
  const nginx = startBeside(...nginxConfig(folder, 'backends', servers.join('')));
  const ports = [grpc.base, grpc.gray, collector, uploads.base, uploads.gray];
  const node = startBeside(process.execPath, [join(import.meta.dirname, 'node-backends.js'), ...ports]);
  await Promise.all([
    nginx.until(() => answers(`http://127.0.0.1:${http.gray}/`)),
    node.until(() => answers(`http://127.0.0.1:${collector}/`)),
  ]);
  return { http, uploads, grpc, collector };
}
