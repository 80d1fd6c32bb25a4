package io.lanemesh.agent;

import java.util.Locale;

/** Reads a setting as the OpenTelemetry agent does: the system property {@code a.b}, or else the variable A_B. */
public final class Settings {
  private Settings() {}

  /** Null when it is not set, or empty. */
  public static String get(String name) {
    String value = System.getProperty(name);
    if (value == null) value = System.getenv(name.toUpperCase(Locale.ROOT).replace('.', '_'));
    return value == null || value.trim().isEmpty() ? null : value.trim();
  }
}
