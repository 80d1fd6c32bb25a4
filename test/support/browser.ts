import { chromium } from 'playwright-core';
import { requireTool } from '../../scripts/servers/program.js';

/**
 * Starts the system's Chromium, headless. Resolves to a Playwright `Browser`; `close()` ends it.
 *
 * It resolves no name but `localhost` and those under `.localhost` or `.test`, which all lead to 127.0.0.1.
 */
export function launchBrowser({ args = [] } = {}) {
  return chromium.launch({
    executablePath: requireTool('chromium', 'chromium'),
    timeout: 300_000,
    args: [
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-gpu',
      '--no-pings',
      '--no-proxy-server',
      '--host-resolver-rules=MAP localhost 127.0.0.1, MAP *.localhost 127.0.0.1, MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
      ...args,
    ],
  });
}
