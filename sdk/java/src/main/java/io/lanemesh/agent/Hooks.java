package io.lanemesh.agent;

import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.ConcurrentHashMap;

/** Which hooks took. The agent is silent about a hook that fits no method, so each says so itself when it has run. */
public final class Hooks {
  /** The OpenTelemetry agent has loaded the extension. */
  public static final String EXTENSION = "extension";

  private static final Map<String, Boolean> TAKEN = new ConcurrentHashMap<>();

  private Hooks() {}

  public static void took(String hook) {
    if (!hasTaken(hook)) TAKEN.put(hook, true);
  }

  /** The application does what the hook is for. Until the hook takes, that work is outside lanes. */
  public static void needed(String hook) {
    TAKEN.putIfAbsent(hook, false);
  }

  static boolean hasTaken(String hook) {
    return TAKEN.getOrDefault(hook, false);
  }

  static Map<String, Boolean> all() {
    Map<String, Boolean> all = new TreeMap<>(TAKEN);
    all.putIfAbsent(EXTENSION, false);
    return all;
  }
}
