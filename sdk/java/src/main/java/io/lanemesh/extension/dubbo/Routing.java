package io.lanemesh.extension.dubbo;

import io.lanemesh.agent.Call;
import io.lanemesh.agent.Hooks;
import io.lanemesh.agent.LaneTable;
import io.lanemesh.agent.Mesh;
import io.lanemesh.extension.CurrentLane;
import java.util.List;
import java.util.Map;
import org.apache.dubbo.rpc.Invocation;
import org.apache.dubbo.rpc.Invoker;
import org.apache.dubbo.rpc.RpcException;
import org.apache.dubbo.rpc.cluster.ClusterInvoker;
import org.apache.dubbo.rpc.cluster.Directory;

/** Chooses a lane's providers by asking Dubbo's own routers, so that the application's other rules still hold. */
public final class Routing {
  private static final String FORCE = "dubbo.force.tag";

  private Routing() {}

  /** Gives the providers for the call, or the exception that refuses it, or null for Dubbo's usual choice. */
  public static Object choose(Directory<?> directory, Invocation invocation) {
    Hooks.took("dubbo-consumer");
    String lane = CurrentLane.get();
    LaneTable lanes = Mesh.lanes();
    if (!lanes.isOnAnywhere(lane)) return null;

    String ownTag = ownSetting(directory, invocation, Providers.TAG);
    List<? extends Invoker<?>> found = listWith(directory, invocation, Providers.tagFor(ownTag, lane));
    if (!ownTag.isEmpty() && !areInLane(found, lane)) {
      // The application's own tag comes first. Only where Dubbo would drop it does the lane alone choose.
      found = listWith(directory, invocation, ownTag);
      boolean forced = Boolean.parseBoolean(ownSetting(directory, invocation, FORCE));
      if (!forced && !haveTag(found, ownTag)) found = listWith(directory, invocation, lane);
    }
    // With several registries or groups, this level chooses among those, and each then chooses among its providers.
    if (found.isEmpty() || found.get(0) instanceof ClusterInvoker) return null;

    String service = Providers.serviceOf(found.get(0).getUrl());
    LaneTable.State state = lanes.stateAt(service, lane);
    if (state == LaneTable.State.OFF) return null;
    boolean inLane = areInLane(found, lane);
    if (state == LaneTable.State.ON) return inLane && anyIsAvailable(found) ? found : null;
    if (inLane) return found;
    Call.unserved(service, lane);
    return new RpcException(RpcException.NO_INVOKER_AVAILABLE_AFTER_FILTER,
        service + " has no provider of " + directory.getInterface().getName() + " in lane " + lane
            + ", which has fallback: none");
  }

  /** What the application has set, on the call or else on its reference. */
  private static String ownSetting(Directory<?> directory, Invocation invocation, String name) {
    String value = invocation.getAttachment(name);
    return value == null || value.isEmpty() ? directory.getConsumerUrl().getParameter(name, "") : value;
  }

  /** The providers with {@code tag}, or else those with none. The call's attachments are left as they were. */
  private static List<? extends Invoker<?>> listWith(Directory<?> directory, Invocation invocation, String tag) {
    Map<String, Object> attachments = invocation.getObjectAttachments();
    Object ownTag = attachments.put(Providers.TAG, tag);
    Object ownForce = attachments.put(FORCE, "false");
    try {
      return directory.list(invocation);
    } finally {
      restore(attachments, Providers.TAG, ownTag);
      restore(attachments, FORCE, ownForce);
    }
  }

  private static void restore(Map<String, Object> attachments, String name, Object value) {
    if (value == null) attachments.remove(name);
    else attachments.put(name, value);
  }

  private static boolean areInLane(List<? extends Invoker<?>> providers, String lane) {
    return !providers.isEmpty() && Providers.instanceTag(providers.get(0).getUrl(), lane).equals(lane);
  }

  private static boolean haveTag(List<? extends Invoker<?>> providers, String tag) {
    return !providers.isEmpty() && tag.equals(providers.get(0).getUrl().getParameter(Providers.TAG));
  }

  /** A provider that was killed stays in the registry for a while. */
  private static boolean anyIsAvailable(List<? extends Invoker<?>> providers) {
    for (Invoker<?> provider : providers) {
      if (provider.isAvailable()) return true;
    }
    return false;
  }
}
