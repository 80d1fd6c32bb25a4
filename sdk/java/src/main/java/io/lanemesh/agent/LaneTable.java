package io.lanemesh.agent;

import java.util.Arrays;
import java.util.Collections;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Set;

/** What the sidecar said at one moment. A table never changes. A service is written {@code NAMESPACE/NAME}. */
public final class LaneTable {
  /** How a lane stands at one service. */
  public enum State {
    /** Base serves the lane's work. */
    OFF,
    /** The lane's instances serve it, and base does when there are none. */
    ON,
    /** The lane has {@code fallback: none}, so base never serves it. */
    ON_WITHOUT_FALLBACK
  }

  static final LaneTable EMPTY = new LaneTable();

  private String revision = "";
  private String service = "";
  private String tag = "";
  private Set<String> knownTags = Collections.emptySet();
  private final Set<String> tagsOn = new HashSet<>();
  private final Map<String, State> states = new HashMap<>();

  private LaneTable() {}

  /** Reads the lines of the sidecar's answer. It skips those that a later release may add. */
  static LaneTable parse(String text) {
    LaneTable table = new LaneTable();
    for (String line : text.split("\n")) {
      List<String> words = Arrays.asList(line.split(" "));
      if (words.size() < 2) continue;
      String kind = words.get(0);
      String first = words.get(1);
      if (kind.equals("revision")) table.revision = first;
      if (kind.equals("service")) table.service = first;
      if (kind.equals("tag")) table.tag = Tags.of(first);
      if (kind.equals("tags")) table.knownTags = new HashSet<>(words.subList(1, words.size()));
      if (kind.equals("lane") && words.size() > 3) {
        State state = words.get(2).equals("none") ? State.ON_WITHOUT_FALLBACK : State.ON;
        for (String service : words.subList(3, words.size())) table.put(first, service, state);
      }
    }
    if (table.revision.isEmpty()) throw new IllegalArgumentException("the answer is not a table of lanes");
    return table;
  }

  /** This instance's own service. Empty until the sidecar has answered. */
  public String service() {
    return service;
  }

  /** Whether the lane is on for any service. */
  public boolean isOnAnywhere(String lane) {
    return tagsOn.contains(lane);
  }

  public State stateAt(String service, String lane) {
    return states.getOrDefault(keyOf(lane, service), State.OFF);
  }

  String revision() {
    return revision;
  }

  String tag() {
    return tag;
  }

  /** Whether some lane has this tag, on or off. */
  boolean knows(String lane) {
    return knownTags.contains(lane);
  }

  /**
   * The table to go by while the sidecar is away, and a rollback would go unheard. Lanes that may fall back to base do
   * so. The others stay on, because base must never see their work.
   */
  LaneTable unconfirmed() {
    LaneTable table = new LaneTable();
    table.service = service;
    table.tag = tag;
    table.knownTags = knownTags;
    states.forEach((key, state) -> {
      String[] laneAndService = key.split(" ");
      if (state == State.ON_WITHOUT_FALLBACK) table.put(laneAndService[0], laneAndService[1], state);
    });
    return table;
  }

  private void put(String lane, String service, State state) {
    tagsOn.add(lane);
    states.put(keyOf(lane, service), state);
  }

  private static String keyOf(String lane, String service) {
    return lane + " " + service.toLowerCase(Locale.ROOT);
  }
}
