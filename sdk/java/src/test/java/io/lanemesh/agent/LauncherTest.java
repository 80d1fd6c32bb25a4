package io.lanemesh.agent;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.jar.JarEntry;
import java.util.jar.JarOutputStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class LauncherTest {
  @TempDir
  Path folder;

  private String option(String name, String entry) throws IOException {
    try (JarOutputStream jar = new JarOutputStream(Files.newOutputStream(folder.resolve(name)))) {
      jar.putNextEntry(new JarEntry(entry));
    }
    return "-javaagent:" + folder.resolve(name);
  }

  @Test
  void knowsAnAgentByItsContentsAndNotByItsName() throws IOException {
    String other = option("otel-profiler.jar", "Profiler.class");
    String vendors = option("vendor.jar", "io/opentelemetry/javaagent/OpenTelemetryAgent.class");
    assertFalse(Launcher.namesAgent(Arrays.asList("-Xmx1g", other)));
    assertTrue(Launcher.namesAgent(Arrays.asList(other, vendors + "=a=b")));
  }

  @Test
  void addsTheExtensionOnce() {
    assertEquals("/b", Launcher.withItem(null, "/b"));
    assertEquals("/a/b,/b", Launcher.withItem("/a/b", "/b"));
    assertEquals("/b", Launcher.withItem("$(OTEL_JAVAAGENT_EXTENSIONS),/b", "/b"));
    assertEquals("/b,/a", Launcher.withItem("/b,/a", "/b"));
  }
}
