export type ResourceName = 'cpu' | 'memory';
/** In a file, a quantity may be a number. */
export type Quantities = Partial<Record<ResourceName, string | number>>;

const MEBIBYTE = 1024 ** 2;
const POWERS: Record<string, number> = { n: -3, u: -2, m: -1, '': 0, k: 1, K: 1, M: 2, G: 3, T: 4, P: 5, E: 6 };

/** A Kubernetes quantity in whole millicores or bytes. Zero for one that is absent, or that Kubernetes will refuse. */
export function amountOf(name: ResourceName, quantity: string | number | undefined): number {
  const [, digits, unit = '', binary] = /^([+\d.]+(?:[eE][+-]?\d+)?)([numkKMGTPE]?)(i)?$/.exec(String(quantity)) ?? [];
  const amount = Number(digits) * (binary ? 1024 : 1000) ** POWERS[unit]!;
  return Math.round(name === 'cpu' ? amount * 1000 : amount) || 0;
}

export function formatAmount(name: ResourceName, amount: number): string {
  if (amount === 0) return '0';
  if (name === 'cpu') return `${amount}m`;
  return amount % MEBIBYTE === 0 ? `${amount / MEBIBYTE}Mi` : String(amount);
}
