package io.lanemesh.agent;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.util.Collections;
import org.junit.jupiter.api.Test;

class CallCountsTest {
  private final CallCounts counts = new CallCounts();

  @Test
  void reportsEachCallOnceAndNoLaneThatAClientMadeUp() {
    counts.add(Call.outbound("shop/\"pay\n", "made-up", ""), Call.Outcome.FAILED, 0.5);
    counts.add(Call.outbound("shop/\"pay\n", "another", ""), Call.Outcome.FAILED, 61);
    String expected = "{'direction':'outbound','service':'shop/?pay?','lane':'unknown','tag':'','code':'5xx',"
        + "'seconds':61.5,'buckets':[0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 1]}";
    assertEquals(Collections.singletonList(expected.replace('\'', '"')), counts.drain());
    assertTrue(counts.drain().isEmpty());
  }

  @Test
  void isBounded() {
    for (int i = 0; i < 2 * CallCounts.MAX_SERIES; i++) {
      counts.add(Call.outbound("shop/" + i, "", ""), Call.Outcome.OK, 0);
    }
    assertEquals(CallCounts.MAX_SERIES, counts.drain().size());
  }
}
