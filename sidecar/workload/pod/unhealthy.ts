/** Why a probe failed. The kubelet's event shows nothing of an answer but its status, so that has to tell the cause. */
export class Unhealthy extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}
