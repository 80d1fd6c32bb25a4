package io.lanemesh.agent;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ConcurrentMap;

/** The calls since the last report to the sidecar. */
final class CallCounts {
  static final CallCounts SHARED = new CallCounts();
  static final int MAX_SERIES = 1024;

  /** The buckets of the sidecar's lanemesh_request_duration_seconds. */
  private static final double[] SECONDS =
      {0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60};

  private static final class Series {
    final long[] buckets = new long[SECONDS.length + 1];
    double seconds;
  }

  private final ConcurrentMap<List<String>, Series> byLabels = new ConcurrentHashMap<>();

  void add(Call call, Call.Outcome outcome, double seconds) {
    List<String> labels = Arrays.asList(call.direction, call.service, call.lane, call.tag, outcome.code);
    if (byLabels.size() >= MAX_SERIES && !byLabels.containsKey(labels)) return;
    // The map locks the entry, so a call is in exactly one report.
    byLabels.compute(labels, (key, known) -> {
      Series series = known == null ? new Series() : known;
      int bucket = 0;
      while (bucket < SECONDS.length && seconds > SECONDS[bucket]) bucket++;
      series.buckets[bucket]++;
      series.seconds += seconds;
      return series;
    });
  }

  /** Gives each series as a JSON object, and starts again from nothing. */
  List<String> drain() {
    List<String> objects = new ArrayList<>();
    for (List<String> labels : new ArrayList<>(byLabels.keySet())) {
      Series series = byLabels.remove(labels);
      objects.add("{\"direction\":" + Json.quote(labels.get(0))
          + ",\"service\":" + Json.quote(labels.get(1))
          + ",\"lane\":" + Json.quote(labels.get(2))
          + ",\"tag\":" + Json.quote(labels.get(3))
          + ",\"code\":" + Json.quote(labels.get(4))
          + ",\"seconds\":" + series.seconds
          + ",\"buckets\":" + Arrays.toString(series.buckets) + "}");
    }
    return objects;
  }
}
