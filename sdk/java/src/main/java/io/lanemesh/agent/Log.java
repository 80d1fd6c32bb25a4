package io.lanemesh.agent;

/** Lines on the standard error stream. A logging library would be set up before the application could configure it. */
public final class Log {
  private Log() {}

  public static void warn(String message) {
    System.err.println("[lanemesh] " + message);
  }
}
