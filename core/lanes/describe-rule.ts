import type { Lane } from './resources.js';

/** Text with a space or a control character in it is quoted, so that a row stays one line. */
export const word = (value: unknown) =>
  typeof value === 'string' && /^[^\s\p{C}]+$/u.test(value) ? value : JSON.stringify(value);

/** `header canary equals gray`: a condition or a source, whose fields are stored in that order. */
const phrase = (fields: object) => Object.entries(fields).flat().map(word).join(' ');

/** Which requests a lane takes, in one line. */
export function ruleOf({ spec: { match, ratio, stickyBy, routes } }: Lane): string {
  const conditions = (match?.all ?? match?.any ?? []).map(phrase).join(match?.all ? ' and ' : ' or ');
  const places = routes?.map(
    (route) => `${route.host ?? ''}${route.pathPrefix ?? '/'}${route.ratio === undefined ? '' : ` ${route.ratio}%`}`,
  );
  return [
    conditions,
    ratio !== undefined && `${ratio}%`,
    stickyBy && `sticky by ${phrase(stickyBy)}`,
    places && `on ${places.join(', ')}`,
  ]
    .filter(Boolean)
    .join('; ');
}
