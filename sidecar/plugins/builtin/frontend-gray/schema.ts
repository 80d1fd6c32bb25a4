import { z } from 'zod';
import { acrossFields, didYouMean, isMapping, percentage, quoted, tagName, textLike } from '../../kit/index.js';

const key = textLike(/^[!#$%&'*+.^_`|~\w-]+$/, 'the name of a cookie or a header');
/** It goes into paths, headers, cookies and pages as it is. */
const version = textLike(/^\w[\w.+@-]{0,127}$/, 'a version: use letters, digits, ".", "_", "+", "@" and "-"');
const path = textLike(/^\/[!-~]*$/, 'a percent-encoded path that starts with "/"');
const snippets = z.array(z.string()).default([]);

const rule = z
  .strictObject({
    name: z.string().min(1).describe('What `grayDeployments[].name` calls it.'),
    grayKeyValue: z.array(z.string()).default([]).describe('The ids of the users that it takes.'),
    grayTagKey: key.optional().describe('A cookie or header that puts users in classes.'),
    grayTagValue: z.array(z.string()).default([]).describe('The classes that it takes, whatever the id.'),
  })
  .check(
    acrossFields(({ grayTagKey, grayTagValue }, refuse) => {
      const hasValues = Array.isArray(grayTagValue) && grayTagValue.length > 0;
      if (hasValues && grayTagKey === undefined) refuse('is required with grayTagValue', ['grayTagKey']);
    }),
  );

const backendVersion = tagName.optional().describe("The tag of the lane that the version's requests go in.");

const grayDeployment = z.strictObject({
  name: z.string().min(1).describe('The rule whose users get this version.'),
  version: version.describe('The version.'),
  enabled: z.boolean().describe('Whether anyone gets it.'),
  backendVersion,
  weight: percentage().optional().describe('Its share of the users whom no rule took.'),
});

const mappingsIn = (list: unknown) => (Array.isArray(list) ? list : []).map((item) => (isMapping(item) ? item : {}));

const consistent = acrossFields(({ rules, grayDeployments }, refuse) => {
  const names = mappingsIn(rules).map(({ name }) => String(name));
  let total = 0;
  mappingsIn(grayDeployments).forEach(({ name, enabled, weight }, i) => {
    if (enabled !== true) return;
    if (typeof weight === 'number') total += weight;
    else if (weight === undefined && typeof name === 'string' && !names.includes(name)) {
      refuse(`there is no rule ${quoted(name)}, and no weight${didYouMean(name, names)}`, [
        'grayDeployments',
        i,
        'name',
      ]);
    }
  });
  if (total > 100 + 1e-9) refuse(`the weights add up to ${total}, which is more than 100`, ['grayDeployments']);
});

export const schema = z
  .strictObject({
    grayKey: key.optional().describe("The cookie, or else the header, that holds the user's id."),
    graySubKey: z
      .string()
      .min(1)
      .optional()
      .describe('When that value is JSON, the field with the id, or a dotted path to it.'),
    rules: z.array(rule).default([]).describe('Groups of users.'),
    baseDeployment: z
      .strictObject({ version: version.describe('The version.'), backendVersion })
      .prefault({ version: 'base' })
      .describe('What everyone else gets.'),
    grayDeployments: z
      .array(grayDeployment)
      .default([])
      .describe('The other versions. The first that takes a user wins.'),
    rewrite: z
      .strictObject({
        host: textLike(/^[\w.-]+(?::\d+)?$/, 'a host')
          .optional()
          .describe('The Host to send, such as that of a bucket.'),
        notFoundUri: path.optional().describe('The page to show when a page is not found.'),
        indexRouting: z.record(path, path).default({}).describe('For pages: a path prefix, and the file to serve.'),
        fileRouting: z
          .record(path, path)
          .default({})
          .describe('For files: a path prefix, and the folder to put in its place.'),
      })
      .optional()
      .describe('For versions that are folders on one server. `{version}` in a target stands for the version.'),
    skippedPathPrefixes: z
      .array(path)
      .default([])
      .describe('Paths that are API calls: never rewritten, and never pages.'),
    injection: z
      .strictObject({
        head: snippets.describe('At the end of `<head>`.'),
        body: z
          .strictObject({
            first: snippets.describe('At the start of `<body>`.'),
            last: snippets.describe('At the end of `<body>`.'),
          })
          .prefault({})
          .describe('In the body.'),
      })
      .prefault({})
      .describe('HTML to add to every page.'),
  })
  .check(consistent);

export type FrontendGrayConfig = z.output<typeof schema>;
