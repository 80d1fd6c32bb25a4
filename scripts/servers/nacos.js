import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { cached } from './cache.js';
import { freePort, loopback } from './loopback.js';
import { answers, requireTool, scratchFolder } from './program.js';

const VERSION = '0.8.8';
const GRPC_OFFSET = 1000;
const SHOWN_MS = 5000;

export async function nacosBinary() {
  const folder = await cached('rnacos', VERSION, ({ output, scratch, run }) =>
    run(requireTool('cargo', 'Rust'), ['install', 'rnacos', '--version', VERSION, '--locked', '--root', output], {
      // So that an interrupted build's gigabytes go with the rest of its draft.
      env: { CARGO_TARGET_DIR: scratch },
    }),
  );
  return join(folder, 'bin/rnacos');
}

/**
 * Starts r-nacos, on loopback or on a host of a private network. `login` is `{ username, password }`.
 *
 * `address` is its HOST:PORT on that network, and `localAddress` reaches it from this process. After `kill`, `restart`
 * brings it back at the same address with its configs and without instances.
 */
export async function startNacos({ host = loopback, login = undefined, env = {} } = {}) {
  const binary = await nacosBinary();
  const { folder, remove } = scratchFolder('nacos');
  const port = await freePort([GRPC_OFFSET]);
  const localAddress = `127.0.0.1:${await host.expose(port, host.ipv4, [GRPC_OFFSET])}`;
  let program;
  let hasWorked = false;

  const restart = async () => {
    await program?.stop();
    if (!hasWorked) rmSync(join(folder, 'data'), { recursive: true, force: true });
    program = host.start(binary, [], {
      cwd: folder,
      env: {
        RNACOS_SDK_HOST: host.ipv4,
        RNACOS_HTTP_PORT: String(port),
        RNACOS_GRPC_PORT: String(port + GRPC_OFFSET),
        RNACOS_RAFT_NODE_ADDR: `${host.ipv4}:${port + GRPC_OFFSET}`,
        RNACOS_HTTP_CONSOLE_PORT: '0',
        RNACOS_HTTP_WORKERS: '1',
        RNACOS_DATA_DIR: join(folder, 'data'),
        ...(login && {
          RNACOS_ENABLE_OPEN_API_AUTH: 'true',
          RNACOS_API_LOGIN_ONE_MINUTE_LIMIT: '10000',
          RNACOS_INIT_ADMIN_USERNAME: login.username,
          RNACOS_INIT_ADMIN_PASSWORD: login.password,
        }),
        ...env,
      },
    });
    await program.until(() => answers(`http://${localAddress}/health`));
    // Tests keep metadata persistence on, as it is by default. While a first start loads that, Raft can write to a
    // store that is not yet wired up, which panics. The server then keeps no config, and not its first user either.
    const panicked = () => program.output.includes('panicked');
    let isShown;
    await program.until(async () => {
      if (panicked()) return true;
      isShown = await takesWrites(localAddress, login);
      return isShown !== undefined;
    });
    const deadline = Date.now() + SHOWN_MS;
    await program.until(async () => panicked() || Date.now() > deadline || isShown());
    if (panicked() || !(await isShown())) await restart();
    hasWorked = true;
  };
  await restart();
  return {
    address: `${host.ipv4}:${port}`,
    localAddress,
    output: () => program.output,
    signal: (signal) => program.child.kill(signal),
    kill: () => program.stop(),
    restart,
    stop: () => program.stop().then(remove),
  };
}

/** It answers before it has elected itself leader, and refuses configs until then. Gives a way to read one back. */
async function takesWrites(address, login) {
  const post = (path, form) =>
    fetch(`http://${address}/nacos/v1/${path}`, {
      method: 'POST',
      body: new URLSearchParams(form),
      signal: AbortSignal.timeout(5000),
    });
  const token = login && (await (await post('auth/login', login)).json()).accessToken;
  const query = token ? `?accessToken=${token}` : '';
  const config = { dataId: 'ready', group: 'LAUNCHER' };
  const content = String(Date.now());
  if ((await (await post(`cs/configs${query}`, { ...config, content })).text()) !== 'true') return undefined;
  const search = new URLSearchParams({ ...config, ...(token && { accessToken: token }) });
  const read = () => fetch(`http://${address}/nacos/v1/cs/configs?${search}`, { signal: AbortSignal.timeout(5000) });
  // A token may expire meanwhile, so a config that has been seen is not asked for again.
  let shown = false;
  return async () => (shown ||= (await (await read()).text()) === content);
}
