import { definePlugin, HeadFilter, offerReadableCodings, pathOf, Slot } from '../../kit/index.js';
import type { Flow } from '../../kit/index.js';
import { servedAs } from '../../kit/cache/index.js';
import { keepFromSharedCaches, limitConditions } from './cache-headers.js';
import { Chooser, VISITOR_COOKIE } from './chooser.js';
import type { Choice } from './chooser.js';
import type { Snippets } from './html-injector.js';
import { InjectFilter, isShown } from './inject-filter.js';
import { NotFoundFilter } from './not-found-filter.js';
import { kindOf } from './request-kind.js';
import type { RequestKind } from './request-kind.js';
import { Rewrite, withVersion } from './rewrite.js';
import { schema } from './schema.js';
import type { FrontendGrayConfig } from './schema.js';

const VERSION_HEADER = 'x-higress-tag';
const YEAR = 365 * 86_400;

/** The schema lets no character into a version or a tag that means anything in HTML. */
function snippetsFor({ version, lane }: Choice, { head, body }: FrontendGrayConfig['injection']): Snippets {
  const meta = (name: string, content?: string) =>
    content ? `<meta name="lanemesh-${name}" content="${content}">` : '';
  return [meta('version', version) + meta('lane', lane), head.join('\n'), body.first.join('\n'), body.last.join('\n')];
}

export const plugin = definePlugin({
  schema,

  checkTargets({ baseDeployment, grayDeployments }, targets) {
    if (!targets?.services && !targets?.lanes) return [];
    const message = `cannot be used with targets.${targets.services ? 'services' : 'lanes'}, where the lane is already settled`;
    const places = [['baseDeployment'], ...grayDeployments.map((_, i) => ['grayDeployments', i])];
    return [baseDeployment, ...grayDeployments].flatMap(({ backendVersion }, i) =>
      backendVersion === undefined ? [] : [{ path: [...places[i]!, 'backendVersion'], message }],
    );
  },

  create(config, context) {
    const chooser = new Chooser(config, context);
    const rewrite = new Rewrite(config);
    const keys = [config.grayKey, ...config.rules.map(({ grayTagKey }) => grayTagKey)];
    const vary = [...new Set(['Cookie', ...keys.filter((key) => key !== undefined)])];
    const decided = new Slot<Choice & { kind: RequestKind }>({ inherited: true });

    const decide = (flow: Flow) => {
      const { request } = flow.exchange;
      const kind = kindOf(request, config.skippedPathPrefixes, rewrite.pages);
      const decision = { ...chooser.choose(request.headers, kind), kind };
      flow.set(decided, decision);
      request.headers.setTrusted(VERSION_HEADER, decision.version);
      return decision;
    };

    return {
      beforeRouting(flow) {
        flow.lane = decide(flow).lane ?? flow.lane;
      },

      request(flow, next) {
        const { exchange } = flow;
        const { request } = exchange;
        const decision = flow.get(decided) ?? decide(flow);
        const { kind, version, newVisitor } = decision;
        const reads = request.method === 'GET' || request.method === 'HEAD';
        flow.logFields = { ...flow.logFields, frontend_version: version };

        const target = reads ? rewrite.target(request.target, kind, version) : request.target;
        flow.set(servedAs, `${version} ${pathOf(target)}`);
        request.target = target;
        if (reads && kind !== 'call') request.authority = config.rewrite?.host ?? request.authority;
        if (reads) limitConditions(request.headers, kind, version);

        new HeadFilter(exchange, (head) => {
          keepFromSharedCaches(head.headers, kind, version, vary);
          const attributes = `Path=/; HttpOnly; SameSite=Lax${exchange.peer.tls ? '; Secure' : ''}`;
          if (newVisitor) {
            head.headers.append('Set-Cookie', `${VISITOR_COOKIE}=${newVisitor}; Max-Age=${YEAR}; ${attributes}`);
          }
          if (kind === 'load' && isShown(head)) {
            head.headers.append('Set-Cookie', `${chooser.versionCookie}=${version}; ${attributes}`);
          }
        });

        if (kind === 'load' || kind === 'frame') {
          offerReadableCodings(request.headers);
          new InjectFilter(flow, snippetsFor(decision, config.injection));
          const notFound = config.rewrite?.notFoundUri;
          if (notFound !== undefined && reads) new NotFoundFilter(flow, next, withVersion(notFound, version));
        }
        next(flow);
      },
    };
  },
});
