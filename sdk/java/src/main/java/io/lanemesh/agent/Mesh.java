package io.lanemesh.agent;

import java.util.concurrent.CountDownLatch;
import java.util.concurrent.TimeUnit;

/** What hooks ask about this instance and its lanes. */
public final class Mesh {
  private static final long FIRST_ANSWER_SECONDS = 5;
  private static final String GIVEN_TAG = givenTag();
  private static final CountDownLatch ANSWERED = new CountDownLatch(1);

  private static volatile LaneTable table = LaneTable.EMPTY;

  private Mesh() {}

  /** This instance's tag: the JVM's, or else its sidecar's. Empty for base. */
  public static String tag() {
    return GIVEN_TAG.isEmpty() ? table.tag() : GIVEN_TAG;
  }

  /** The lanes as they are now. It never waits. */
  public static LaneTable lanes() {
    return table;
  }

  /** For a hook that decides something for good at start-up. Only the first call waits, and for a few seconds. */
  public static void awaitSidecar() {
    try {
      ANSWERED.await(FIRST_ANSWER_SECONDS, TimeUnit.SECONDS);
    } catch (InterruptedException interrupted) {
      Thread.currentThread().interrupt();
    }
    ANSWERED.countDown();
  }

  static void update(LaneTable latest) {
    table = latest;
    ANSWERED.countDown();
  }

  private static String givenTag() {
    String text = Settings.get(Tags.KEY);
    if (text == null) text = Settings.get("lanemesh.tag");
    String tag = Tags.of(text);
    if (tag.isEmpty() && text != null && !text.equals("base")) {
      Log.warn("ignoring the tag \"" + text + "\": a tag has up to 63 letters, digits, dots, dashes and underscores");
    }
    return tag;
  }
}
