/**
 * What curl prints on `host` for `count` requests, without repeats and without bracketed addresses. A failed request
 * adds curl's own message.
 */
export async function curl(host, url, { headers = [], count = 10, flags = [] } = {}) {
  const options = ['-sg', '--noproxy', '*', '--max-time', '30', '-w', '%{errormsg}\\n', ...flags];
  const args = [...options, ...headers.flatMap((line) => ['-H', line]), ...Array(count).fill(url)];
  const printed = await host.run('sh', ['-c', 'curl "$@" || true', 'sh', ...args]);
  const lines = printed.replace(/\[[\w.=]+\]/g, '').split('\n');
  return [...new Set(lines.filter(Boolean))].sort().join(' | ');
}
