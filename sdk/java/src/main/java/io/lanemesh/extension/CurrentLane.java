package io.lanemesh.extension;

import io.lanemesh.agent.Mesh;
import io.lanemesh.agent.Tags;
import io.opentelemetry.api.baggage.Baggage;
import io.opentelemetry.context.Scope;

/** The lane of the work on this thread. It lives in the agent's baggage, which the agent carries between threads. */
public final class CurrentLane {
  private CurrentLane() {}

  /** As in the sidecar, work that names no lane is in the lane of this instance's tag. Empty for base. */
  public static String get() {
    String claimed = Baggage.current().getEntryValue(Tags.KEY);
    return claimed == null ? Mesh.tag() : Tags.of(claimed);
  }

  /** Puts this thread in a lane until the scope is closed. */
  public static Scope enter(String lane) {
    return Baggage.current().toBuilder().put(Tags.KEY, lane.isEmpty() ? "base" : lane).build().makeCurrent();
  }
}
