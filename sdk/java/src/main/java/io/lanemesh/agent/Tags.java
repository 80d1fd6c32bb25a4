package io.lanemesh.agent;

import java.util.regex.Pattern;

/** Tags as they come from outside. Inside, base is the empty string. */
public final class Tags {
  /** The baggage member that carries the lane, and the system property that gives an instance's tag. */
  public static final String KEY = "alicloud.service.tag";

  private static final Pattern VALID = Pattern.compile("[A-Za-z0-9](?:[A-Za-z0-9._-]{0,61}[A-Za-z0-9])?");

  private Tags() {}

  /** Empty for null, for {@code base}, and for what can be no lane's tag. */
  public static String of(String text) {
    return text == null || text.equals("base") || !VALID.matcher(text).matches() ? "" : text;
  }

  /** The lane that a W3C baggage header names, or null when it names none. */
  public static String inBaggage(String baggage) {
    if (baggage == null || !baggage.contains(KEY)) return null;
    for (String member : baggage.split(",")) {
      if (isLaneMember(member)) return of(member.substring(member.indexOf('=') + 1).split(";", 2)[0].trim());
    }
    return null;
  }

  /** A baggage header, which may be null, with its lane set. Its other members keep their bytes and order. */
  public static String baggageWith(String baggage, String lane) {
    StringBuilder result = new StringBuilder(KEY).append('=').append(lane);
    if (baggage == null) return result.toString();
    for (String member : baggage.split(",")) {
      if (!member.trim().isEmpty() && !isLaneMember(member)) result.append(',').append(member);
    }
    return result.toString();
  }

  private static boolean isLaneMember(String member) {
    int equals = member.indexOf('=');
    return equals > 0 && member.substring(0, equals).trim().equals(KEY);
  }
}
