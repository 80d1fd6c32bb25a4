package io.lanemesh.agent;

import static io.lanemesh.agent.LaneTable.State.OFF;
import static io.lanemesh.agent.LaneTable.State.ON;
import static io.lanemesh.agent.LaneTable.State.ON_WITHOUT_FALLBACK;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.IOException;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.Test;

class SidecarLinkTest {
  private static final String LANES = "revision 1\nservice shop/cart\ntag base\ntags gray blue off\n"
      + "lane gray base shop/cart shop/pay\nlane blue none shop/pay\nlater words\n";

  private String answer = LANES;
  private String report;
  private LaneTable table;
  private long seconds;
  private final SidecarLink link = new SidecarLink(sent -> {
    report = sent;
    if (answer == null) throw new IOException("refused");
    return answer;
  }, latest -> table = latest, () -> TimeUnit.SECONDS.toNanos(seconds));

  @Test
  void readsLanesByServiceWhateverItsCase() {
    assertTrue(link.exchange());
    assertEquals("shop/cart", table.service());
    assertEquals("", table.tag());
    assertEquals(ON, table.stateAt("shop/Cart", "gray"));
    assertEquals(ON_WITHOUT_FALLBACK, table.stateAt("shop/pay", "blue"));
    assertEquals(OFF, table.stateAt("shop/cart", "blue"));
    assertFalse(table.isOnAnywhere("off"));
    assertTrue(table.knows("off"));
  }

  @Test
  void keepsItsLanesWhileTheyAreUnchanged() {
    link.exchange();
    answer = "unchanged\n";
    assertTrue(link.exchange());
    assertTrue(report.contains("\"revision\":\"1\""));
    assertTrue(table.isOnAnywhere("gray"));
  }

  @Test
  void fallsBackToBaseWhereItMayOnceTheSidecarHasBeenAway() {
    link.exchange();
    answer = null;
    seconds = 3;
    assertFalse(link.exchange());
    assertEquals(ON, table.stateAt("shop/pay", "gray"));

    seconds = 4;
    link.exchange();
    assertEquals(OFF, table.stateAt("shop/pay", "gray"));
    assertEquals(ON_WITHOUT_FALLBACK, table.stateAt("shop/pay", "blue"));

    answer = LANES;
    link.exchange();
    assertTrue(report.contains("\"revision\":\"\""));
    assertEquals(ON, table.stateAt("shop/pay", "gray"));
  }

  @Test
  void takesNothingFromAnotherProgramOnThePort() {
    link.exchange();
    answer = "<html>hello there</html>";
    assertFalse(link.exchange());
    assertTrue(table.isOnAnywhere("gray"));
  }

  @Test
  void namesAWrongAddress() {
    assertEquals(15021, SidecarLink.addressOf("127.0.0.1:15021").getPort());
    Exception error = assertThrows(IllegalArgumentException.class, () -> SidecarLink.addressOf("15021"));
    assertTrue(error.getMessage().contains("HOST:PORT"));
  }
}
