package io.lanemesh.extension;

import io.lanemesh.agent.Hooks;
import io.lanemesh.agent.Launcher;
import io.lanemesh.agent.Settings;
import io.opentelemetry.sdk.autoconfigure.spi.AutoConfigurationCustomizer;
import io.opentelemetry.sdk.autoconfigure.spi.AutoConfigurationCustomizerProvider;
import io.opentelemetry.sdk.autoconfigure.spi.ConfigProperties;
import java.util.HashMap;
import java.util.Map;

/**
 * Keeps the bundled agent from logging failures to reach a collector on localhost for ever. It sees the settings from
 * every source, and fills in only what none of them gives. An application's own agent gets no defaults.
 */
public final class QuietDefaults implements AutoConfigurationCustomizerProvider {
  private static final String[] SIGNALS = {"traces", "metrics", "logs"};
  private static final String[] OTLP_OPTIONS = {"endpoint", "headers", "certificate"};

  @Override
  public void customize(AutoConfigurationCustomizer customizer) {
    Hooks.took(Hooks.EXTENSION);
    if (!Launcher.startedBundledAgent()) return;
    customizer.addPropertiesCustomizer(
        config -> defaultsFor(config, Settings.get("lanemesh.tracing.endpoint"), Settings.get("lanemesh.service")));
  }

  /** {@code endpoint} is the mesh's collector. It and {@code service} may be null. */
  static Map<String, String> defaultsFor(ConfigProperties config, String endpoint, String service) {
    Map<String, String> defaults = new HashMap<>();
    if (hasCollector(config)) return defaults;
    defaults.put("otel.metrics.exporter", "none");
    defaults.put("otel.logs.exporter", "none");
    if (endpoint == null) {
      defaults.put("otel.traces.exporter", "none");
    } else {
      defaults.put("otel.exporter.otlp.endpoint", endpoint);
      boolean named = config.getMap("otel.resource.attributes").containsKey("service.name");
      if (service != null && !named) defaults.put("otel.service.name", service);
    }
    defaults.keySet().removeIf(name -> config.getString(name) != null);
    return defaults;
  }

  /** An application that says where its telemetry goes keeps the agent's own defaults. */
  private static boolean hasCollector(ConfigProperties config) {
    for (String option : OTLP_OPTIONS) {
      if (config.getString("otel.exporter.otlp." + option) != null) return true;
      for (String signal : SIGNALS) {
        if (config.getString("otel.exporter.otlp." + signal + "." + option) != null) return true;
      }
    }
    return System.getenv().keySet().stream().anyMatch(name -> name.startsWith("OTEL_EXPORTER_"));
  }
}
