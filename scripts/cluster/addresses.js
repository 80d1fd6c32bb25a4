/** Every cluster has the same addresses, since each is alone in its network namespace. IPv4 comes first. */
export const NODE = { name: 'node', ipv4: '10.99.0.1', ipv6: 'fd00:99::1' };
export const POD_RANGES = ['10.244.0.0/24', 'fd00:244::/64'];
export const SERVICE_RANGES = ['10.96.0.0/16', 'fd00:96::/112'];
/** Of the Service `kubernetes`. */
export const API_SERVICE_ADDRESS = '10.96.0.1';

/** Variables that keep a program off this machine's HTTP proxy, which cannot reach those addresses. */
export const NO_PROXY = { NO_PROXY: '*', no_proxy: '*' };
