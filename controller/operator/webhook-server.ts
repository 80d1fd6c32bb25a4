import type { IncomingMessage, ServerResponse } from 'node:http';
import { createServer } from 'node:https';
import type { Server } from 'node:https';
import type { AdmissionRequest, Admit } from '../../core/kubernetes/admission.js';
import { log, messageOf } from '../../core/log.js';
import { UserError } from '../../core/user-error.js';

/** Twice the largest object that the API server takes, since an update carries the old one too. */
const MAX_REVIEW_BYTES = 7 << 20;

async function readReview(incoming: IncomingMessage): Promise<AdmissionRequest> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of incoming as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > MAX_REVIEW_BYTES) throw new Error('it is too large');
    chunks.push(chunk);
  }
  const review = JSON.parse(Buffer.concat(chunks).toString()) as { request?: Partial<AdmissionRequest> } | null;
  if (typeof review?.request?.uid !== 'string' || !review.request.object) {
    throw new Error('it lacks request.uid or request.object');
  }
  return review.request as AdmissionRequest;
}

async function decide(admit: Admit, request: AdmissionRequest): Promise<object> {
  try {
    const { patch = [], warnings = [] } = await admit(request);
    const encoded = Buffer.from(JSON.stringify(patch)).toString('base64');
    return { allowed: true, warnings, ...(patch.length > 0 && { patchType: 'JSONPatch', patch: encoded }) };
  } catch (error) {
    if (!(error instanceof UserError)) log.error('a webhook failed', { error, stack: (error as Error).stack });
    return { allowed: false, status: { code: error instanceof UserError ? 400 : 500, message: messageOf(error) } };
  }
}

/** Serves AdmissionReview v1, with one webhook at each path. It has no certificate until `setSecureContext`. */
export function createWebhookServer(webhooks: ReadonlyMap<string, Admit>): Server {
  const serve = async (incoming: IncomingMessage, response: ServerResponse) => {
    const admit = webhooks.get(incoming.url!.split('?')[0]!);
    if (!admit || incoming.method !== 'POST') {
      response.writeHead(404).end(`this port takes POST on ${[...webhooks.keys()].join(' and ')}\n`);
      return;
    }
    const request = await readReview(incoming);
    const answer = { uid: request.uid, ...(await decide(admit, request)) };
    response.setHeader('content-type', 'application/json');
    response.end(JSON.stringify({ apiVersion: 'admission.k8s.io/v1', kind: 'AdmissionReview', response: answer }));
  };
  // Longer than the API server keeps an idle connection, so that it is the one to close.
  const server = createServer({ keepAliveTimeout: 120_000, requestTimeout: 30_000 }, (incoming, response) => {
    serve(incoming, response).catch((error: unknown) => {
      response.writeHead(400, { connection: 'close' }).end(`not an AdmissionReview: ${messageOf(error)}\n`);
    });
  });
  server.maxConnections = 1000;
  return server;
}
