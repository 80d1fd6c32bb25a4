import { fail, reply, ResponseFilter, subrequest } from '../../kit/index.js';
import type { Flow, Handler, Headers, ResponseHead, Source } from '../../kit/index.js';
import { servedAs } from '../../kit/cache/index.js';

const MAX_PAGE_BYTES = 4 << 20;

/** Shows the page at `target` in place of a 404's own body. The status stays 404. */
export class NotFoundFilter extends ResponseFilter {
  private missing = false;

  constructor(
    private readonly flow: Flow,
    private readonly rest: Handler,
    private readonly target: string,
  ) {
    super(flow.exchange);
  }

  override start(head: ResponseHead, source?: Source): void {
    this.missing = head.status === 404;
    if (!this.missing) this.next.start(head, source);
  }

  override write(chunk: Buffer): boolean {
    return this.missing || this.next.write(chunk);
  }

  override end(trailers?: Headers): void {
    if (this.missing) this.showPage().catch((error: unknown) => fail(this.exchange, error));
    else this.next.end(trailers);
  }

  private async showPage(): Promise<void> {
    const { exchange } = this;
    exchange.response = this.next;
    const { head, body } = await subrequest(
      this.flow,
      (child) => {
        Object.assign(child.exchange.request, { method: 'GET', target: this.target });
        child.set(servedAs, this.target);
        this.rest(child);
      },
      { limit: MAX_PAGE_BYTES },
    );
    reply(exchange, head.status === 200 ? 404 : head.status, head.headers, body);
  }
}
