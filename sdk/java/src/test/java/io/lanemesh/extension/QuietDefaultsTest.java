package io.lanemesh.extension;

import static org.junit.jupiter.api.Assertions.assertEquals;

import io.opentelemetry.sdk.autoconfigure.spi.internal.DefaultConfigProperties;
import java.util.Collections;
import java.util.TreeMap;
import org.junit.jupiter.api.Test;

class QuietDefaultsTest {
  private static String defaults(String name, String value, String endpoint) {
    DefaultConfigProperties config = DefaultConfigProperties.createFromMap(Collections.singletonMap(name, value));
    return new TreeMap<>(QuietDefaults.defaultsFor(config, endpoint, "cart")).toString();
  }

  @Test
  void leavesAnExporterThatTheApplicationChose() {
    assertEquals("{otel.logs.exporter=none, otel.traces.exporter=none}",
        defaults("otel.metrics.exporter", "prometheus", null));
  }

  @Test
  void sendsTracesToTheMeshsCollector() {
    assertEquals("{otel.exporter.otlp.endpoint=http://mesh, otel.metrics.exporter=none, otel.service.name=cart}",
        defaults("otel.logs.exporter", "console", "http://mesh"));
  }

  @Test
  void givesNothingToAnApplicationWithACollector() {
    assertEquals("{}", defaults("otel.exporter.otlp.traces.endpoint", "http://own", "http://mesh"));
  }
}
