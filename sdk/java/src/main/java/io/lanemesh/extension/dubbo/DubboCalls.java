package io.lanemesh.extension.dubbo;

import io.lanemesh.agent.Call;
import io.lanemesh.agent.Tags;
import io.lanemesh.extension.CurrentLane;
import io.opentelemetry.context.Scope;
import org.apache.dubbo.common.URL;
import org.apache.dubbo.rpc.AsyncRpcResult;
import org.apache.dubbo.rpc.Invocation;
import org.apache.dubbo.rpc.Invoker;
import org.apache.dubbo.rpc.Result;

/** Carries the lane from consumer to provider, and counts the call at both ends. */
public final class DubboCalls {
  private static final String BAGGAGE = "baggage";

  private DubboCalls() {}

  /** The agent writes the baggage that the thread has. That lacks the lane when it comes from this instance's tag. */
  public static void stampLane(Invocation invocation) {
    String lane = CurrentLane.get();
    if (lane.isEmpty()) return;
    String baggage = invocation.getAttachment(BAGGAGE);
    if (!lane.equals(Tags.inBaggage(baggage))) invocation.setAttachment(BAGGAGE, Tags.baggageWith(baggage, lane));
  }

  /** For an application that has turned off the agent's own Dubbo support. Null when the call names no lane. */
  public static Scope enterLane(Invocation invocation) {
    String lane = Tags.inBaggage(invocation.getAttachment(BAGGAGE));
    return lane == null ? null : CurrentLane.enter(lane);
  }

  /** Null for a call that is not counted. */
  public static Call outbound(Invoker<?> provider) {
    if (!isCounted(provider)) return null;
    URL url = provider.getUrl();
    String lane = CurrentLane.get();
    return Call.outbound(Providers.serviceOf(url), lane, Providers.instanceTag(url, lane));
  }

  /** Null for a call that is not counted. */
  public static Call inbound(Invoker<?> service, Invocation invocation) {
    if (!isCounted(service)) return null;
    return Call.inbound(Tags.of(Tags.inBaggage(invocation.getAttachment(BAGGAGE))));
  }

  /** Ends the call when its result is there, which may be later and on another thread. */
  public static void endWith(Call call, Result result, Throwable thrown) {
    if (call == null) return;
    if (thrown != null) {
      call.end(Call.Outcome.FAILED);
    } else if (result instanceof AsyncRpcResult) {
      ((AsyncRpcResult) result).getResponseFuture()
          .whenComplete((response, error) -> call.end(error == null ? outcomeOf(response) : Call.Outcome.FAILED));
    } else {
      call.end(outcomeOf(result));
    }
  }

  /** A checked exception is one of the answers that the interface declares, as a 4xx status is in HTTP. */
  private static Call.Outcome outcomeOf(Result result) {
    Throwable error = result == null ? null : result.getException();
    if (error == null) return Call.Outcome.OK;
    return error instanceof RuntimeException || error instanceof Error ? Call.Outcome.FAILED : Call.Outcome.REJECTED;
  }

  private static boolean isCounted(Invoker<?> invoker) {
    URL url = invoker.getUrl();
    return !"injvm".equals(url.getProtocol()) && !Providers.isDubbosOwn(url.getServiceInterface());
  }
}
