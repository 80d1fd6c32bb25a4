// Apart from resources.ts, which loads re2js, because every plugin imports this through the kit.
import { textLike } from '../schema/field-schemas.js';
import { TAG_PATTERN } from './tag.js';

export const tagName = textLike(
  TAG_PATTERN,
  'a tag: use up to 63 letters, digits, "-", "_" and ".", with a letter or digit at each end',
);
