/** The parts of an AdmissionReview v1 request that Lanemesh reads. */
export interface AdmissionRequest {
  uid: string;
  operation?: string;
  namespace?: string;
  object?: unknown;
  oldObject?: unknown;
}

export type PatchOperation = { op: 'add' | 'replace'; path: string; value: unknown } | { op: 'remove'; path: string };

export interface Admitted {
  patch?: PatchOperation[];
  /** kubectl prints each. */
  warnings?: string[];
}

/** Throws a UserError to refuse the object. */
export type Admit = (request: AdmissionRequest) => Admitted | Promise<Admitted>;
