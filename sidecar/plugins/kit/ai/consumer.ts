import type { Flow } from '../../../routing/flow.js';
import { headerText } from '../variables.js';

/** Who is calling, as whatever authenticated the request has named it. */
export function consumerOf({ exchange: { request } }: Flow): string | undefined {
  const name = request.headers.get('x-mse-consumer') ?? request.headers.get('x-consumer-username');
  return name ? headerText(name) : undefined;
}
