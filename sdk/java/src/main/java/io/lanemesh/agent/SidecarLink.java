package io.lanemesh.agent;

import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.StringJoiner;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import java.util.function.LongSupplier;

/**
 * The one thread that talks to the sidecar. Each request reports hooks and calls. The sidecar holds its answer until
 * the lanes change or a second has passed, so a change is heard at once.
 */
final class SidecarLink {
  /** Sends a report, and gives the answer. */
  interface Sidecar {
    String ask(String report) throws IOException;
  }

  private static final int TIMEOUT_MS = 4000;
  private static final long RETRY_MS = 250;
  private static final long TRUSTED_NANOS = TimeUnit.MILLISECONDS.toNanos(TIMEOUT_MS);

  private final String id = Long.toHexString(ThreadLocalRandom.current().nextLong());
  private final Sidecar sidecar;
  private final Consumer<LaneTable> onTable;
  private final LongSupplier nanoClock;
  private LaneTable table = LaneTable.EMPTY;
  private long heardAt;
  private boolean away;

  SidecarLink(Sidecar sidecar, Consumer<LaneTable> onTable, LongSupplier nanoClock) {
    this.sidecar = sidecar;
    this.onTable = onTable;
    this.nanoClock = nanoClock;
    this.heardAt = nanoClock.getAsLong();
  }

  static void start() {
    InetSocketAddress address = addressOf(Settings.get("lanemesh.admin"));
    AdminConnection connection = new AdminConnection(address, TIMEOUT_MS);
    SidecarLink link = new SidecarLink(report -> connection.post("/extension", report), Mesh::update, System::nanoTime);
    Thread thread = new Thread(link::run, "lanemesh-sidecar-link");
    thread.setDaemon(true);
    thread.start();
  }

  static InetSocketAddress addressOf(String text) {
    if (text == null) return new InetSocketAddress("127.0.0.1", 15020);
    if (!text.matches(".+:\\d{1,5}")) {
      throw new IllegalArgumentException("lanemesh.admin must be HOST:PORT, not \"" + text + "\"");
    }
    int colon = text.lastIndexOf(':');
    return new InetSocketAddress(text.substring(0, colon), Integer.parseInt(text.substring(colon + 1)));
  }

  private void run() {
    while (true) {
      try {
        if (!exchange()) Thread.sleep(RETRY_MS);
      } catch (InterruptedException | OutOfMemoryError passing) {
        // The application may live through either, and without this thread it would never hear of a rollback.
        continue;
      }
    }
  }

  /** Whether the sidecar answered. The calls in a report that failed are dropped, so that none counts twice. */
  boolean exchange() {
    try {
      String answer = sidecar.ask(report());
      if (!answer.trim().equals("unchanged")) use(LaneTable.parse(answer));
      heardAt = nanoClock.getAsLong();
      if (away) Log.warn("the sidecar answers again");
      away = false;
      return true;
    } catch (IOException | RuntimeException error) {
      if (!away && nanoClock.getAsLong() - heardAt >= TRUSTED_NANOS) {
        away = true;
        use(table.unconfirmed());
        Log.warn("the sidecar does not answer, so lanes that can fall back to base do so until it does: " + error);
      }
      return false;
    }
  }

  private void use(LaneTable latest) {
    table = latest;
    onTable.accept(latest);
  }

  private String report() {
    StringJoiner hooks = new StringJoiner(",", "{", "}");
    Hooks.all().forEach((hook, took) -> hooks.add(Json.quote(hook) + ":" + took));
    return "{\"id\":" + Json.quote(id)
        + ",\"revision\":" + Json.quote(table.revision())
        + ",\"hooks\":" + hooks
        + ",\"calls\":[" + String.join(",", CallCounts.SHARED.drain()) + "]}";
  }
}
