package io.lanemesh.agent;

/** Writes the strings of a report. */
final class Json {
  private static final int MAX_LENGTH = 320;

  private Json() {}

  /** Every name in a report is short and printable ASCII, unless another process gave it. Such a one is made so. */
  static String quote(String text) {
    StringBuilder quoted = new StringBuilder("\"");
    for (int i = 0; i < Math.min(text.length(), MAX_LENGTH); i++) {
      char c = text.charAt(i);
      quoted.append(c < ' ' || c > '~' || c == '"' || c == '\\' ? '?' : c);
    }
    return quoted.append('"').toString();
  }
}
