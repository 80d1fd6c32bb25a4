package io.lanemesh.agent;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNull;

import org.junit.jupiter.api.Test;

class TagsTest {
  @Test
  void readsTheFirstLaneMember() {
    assertEquals("gray", Tags.inBaggage("a=1, alicloud.service.tag = gray ;p,alicloud.service.tag=blue"));
    assertEquals("", Tags.inBaggage("alicloud.service.tag=base"));
    assertEquals("", Tags.inBaggage("alicloud.service.tag=no/tag"));
    assertNull(Tags.inBaggage("x.alicloud.service.tag=gray,b=alicloud.service.tag"));
    assertNull(Tags.inBaggage(null));
  }

  @Test
  void setsTheLaneAndKeepsTheRest() {
    assertEquals("alicloud.service.tag=gray", Tags.baggageWith(null, "gray"));
    assertEquals("alicloud.service.tag=gray,a=%20;p,b=2",
        Tags.baggageWith("a=%20;p,alicloud.service.tag=blue,,b=2", "gray"));
  }
}
