package io.lanemesh.extension.dubbo;

import io.lanemesh.agent.Hooks;
import io.lanemesh.agent.Mesh;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import org.apache.dubbo.common.URL;

/** What a provider says of itself in the registry, and how a consumer reads that. */
public final class Providers {
  /** Dubbo's own router keeps a call from a provider whose tag the call does not name, in any consumer. */
  static final String TAG = "dubbo.tag";

  private static final String SERVICE = "lanemesh.service";
  /** Between the application's own tag and the lane's. No lane's tag has it. */
  private static final String JOINER = "~";

  private Providers() {}

  /** Adds to the parameters of a service that is being exported. */
  public static void describe(Map<String, String> parameters) {
    if (!isDubbosOwn(parameters.get("interface"))) {
      Mesh.awaitSidecar();
      String service = Mesh.lanes().service();
      // A slash would end the parameter in some registries.
      if (!service.isEmpty()) parameters.put(SERVICE, service.replaceFirst("/", "."));
      if (!Mesh.tag().isEmpty()) parameters.put(TAG, tagFor(parameters.get(TAG), Mesh.tag()));
    }
    Hooks.took("dubbo-provider");
  }

  /** Adds what {@link #describe} sets to a list of the parameters to publish. An empty list means all of them. */
  public static String[] withOwnParameters(String[] names) {
    if (names == null || names.length == 0) return names;
    List<String> all = new ArrayList<>(Arrays.asList(names));
    all.add(SERVICE);
    if (!Mesh.tag().isEmpty()) all.add(TAG);
    return all.toArray(new String[0]);
  }

  /** The {@code dubbo.tag} of a lane's provider, to which the application gives the tag {@code own}, or none. */
  static String tagFor(String own, String lane) {
    return own == null || own.isEmpty() || own.equals(lane) ? lane : own + JOINER + lane;
  }

  /** The tag of the provider's instance, as far as it matters to a call in {@code lane}: that lane, or base. */
  static String instanceTag(URL provider, String lane) {
    String tag = provider.getParameter(TAG, "");
    return tag.equals(lane) || tag.endsWith(JOINER + lane) ? lane : "";
  }

  /** A provider without the extension goes by its Dubbo application's name, in this namespace. Empty with neither. */
  static String serviceOf(URL provider) {
    String service = provider.getParameter(SERVICE, "");
    int dot = service.indexOf('.');
    if (dot > 0) return service.substring(0, dot) + "/" + service.substring(dot + 1);
    String application = provider.getParameter("remote.application", "");
    String own = Mesh.lanes().service();
    return application.isEmpty() ? "" : own.substring(0, own.indexOf('/') + 1) + application;
  }

  /** Metadata, health and the like, which are about one process and in no lane. */
  static boolean isDubbosOwn(String name) {
    return name != null && (name.startsWith("org.apache.dubbo.metadata.") || name.startsWith("grpc.health.")
        || name.startsWith("grpc.reflection.") || name.startsWith("org.apache.dubbo.metrics.")
        || name.startsWith("org.apache.dubbo.monitor."));
  }
}
