package io.lanemesh.agent;

/** One call that does not pass the sidecar, from its start until it is counted. Lanes and tags are empty for base. */
public final class Call {
  /** How a call ended. Only {@code FAILED} counts against the instance that served it. */
  public enum Outcome {
    OK("2xx"),
    /** The service refused it as its interface says that it may. */
    REJECTED("4xx"),
    FAILED("5xx");

    final String code;

    Outcome(String code) {
      this.code = code;
    }
  }

  final String direction;
  final String service;
  final String lane;
  final String tag;
  private final long startedAt = System.nanoTime();

  private Call(String direction, String service, String lane, String tag) {
    this.direction = direction;
    this.service = service;
    // A client can claim any lane, and must not fill the table of counts by doing so.
    this.lane = lane.isEmpty() || Mesh.lanes().knows(lane) ? lane : "unknown";
    this.tag = tag;
  }

  /** A call that this instance serves. */
  public static Call inbound(String lane) {
    return new Call("inbound", "", lane, "");
  }

  /** A call to an instance of {@code service} that has {@code tag}. The service is empty when it is not known. */
  public static Call outbound(String service, String lane, String tag) {
    return new Call("outbound", service, lane, tag);
  }

  /** Counts a call for which there was no instance. */
  public static void unserved(String service, String lane) {
    outbound(service, lane, "none").end(Outcome.FAILED);
  }

  public void end(Outcome outcome) {
    CallCounts.SHARED.add(this, outcome, (System.nanoTime() - startedAt) / 1e9);
  }
}
