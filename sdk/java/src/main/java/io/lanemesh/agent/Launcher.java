package io.lanemesh.agent;

import java.io.File;
import java.io.IOException;
import java.lang.instrument.Instrumentation;
import java.lang.management.ManagementFactory;
import java.net.JarURLConnection;
import java.net.URISyntaxException;
import java.util.Arrays;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import java.util.jar.JarFile;

/**
 * What {@code -javaagent:lanemesh-agent.jar} runs. Only inside the JVM can it be seen whether the application has an
 * OpenTelemetry agent of its own, so the choice to start the bundled one is made here and not by the injector.
 */
public final class Launcher {
  private static final String AGENT_CLASS = "io.opentelemetry.javaagent.OpenTelemetryAgent";
  private static final String AGENT_ENTRY = AGENT_CLASS.replace('.', '/') + ".class";
  private static final String AGENT_OPTION = "-javaagent:";
  private static final String EXTENSIONS = "otel.javaagent.extensions";

  private static boolean launched;
  private static volatile boolean startedBundledAgent;

  private Launcher() {}

  /** Whether the OpenTelemetry agent is Lanemesh's, and not the application's own. */
  public static boolean startedBundledAgent() {
    return startedBundledAgent;
  }

  public static void premain(String ignored, Instrumentation instrumentation) {
    // The option may be in two of the JVM's variables.
    if (launched) return;
    launched = true;
    try {
      launch(instrumentation);
    } catch (Exception | LinkageError error) {
      // The JVM would exit if this were thrown.
      Log.warn("cannot start, so this JVM carries no lanes: " + error);
    }
  }

  private static void launch(Instrumentation instrumentation) throws Exception {
    useSidecarAsProxy();
    instrumentation.addTransformer(new Sightings());
    SidecarLink.start();

    File folder = ownFolder();
    String extension = new File(folder, "lanemesh-extension.jar").getPath();
    System.setProperty(EXTENSIONS, withItem(Settings.get(EXTENSIONS), extension));

    if (hasOwnAgent()) {
      boolean agentHasRun = ClassLoader.getSystemResource(AGENT_ENTRY) != null;
      if (agentHasRun && !Hooks.hasTaken(Hooks.EXTENSION)) {
        Log.warn("the application's OpenTelemetry agent started without the extension; add " + extension + " to "
            + EXTENSIONS);
      }
      return;
    }
    startedBundledAgent = true;
    instrumentation.appendToSystemClassLoaderSearch(new JarFile(new File(folder, "opentelemetry-javaagent.jar")));
    Class.forName(AGENT_CLASS, true, ClassLoader.getSystemClassLoader())
        .getMethod("premain", String.class, Instrumentation.class)
        .invoke(null, null, instrumentation);
  }

  /** A proxy that the application names for itself stays. */
  private static void useSidecarAsProxy() {
    String port = Settings.get("lanemesh.proxy.port");
    if (port == null || System.getProperty("http.proxyHost") != null) return;
    System.setProperty("http.proxyHost", "127.0.0.1");
    System.setProperty("http.proxyPort", port);
  }

  private static File ownFolder() throws IOException, URISyntaxException {
    JarURLConnection jar = (JarURLConnection) Launcher.class.getResource("Launcher.class").openConnection();
    return new File(jar.getJarFileURL().toURI()).getParentFile();
  }

  /** Adds {@code item} to a list with commas, which may be null, unless it is there. */
  static String withItem(String list, String item) {
    Set<String> items = new LinkedHashSet<>();
    if (list != null) items.addAll(Arrays.asList(list.split(",")));
    // The injector's reference to a value from envFrom stays as it is when there is none.
    items.remove("$(OTEL_JAVAAGENT_EXTENSIONS)");
    items.add(item);
    return String.join(",", items);
  }

  private static boolean hasOwnAgent() {
    try {
      return namesAgent(ManagementFactory.getRuntimeMXBean().getInputArguments());
    } catch (LinkageError noManagementModule) {
      // A trimmed runtime shows only an agent that has already started.
      return ClassLoader.getSystemResource(AGENT_ENTRY) != null;
    }
  }

  /** It looks inside each jar, since vendors' builds of the agent have names of their own. */
  static boolean namesAgent(List<String> options) {
    for (String option : options) {
      if (!option.startsWith(AGENT_OPTION)) continue;
      String path = option.substring(AGENT_OPTION.length()).split("=", 2)[0];
      try (JarFile jar = new JarFile(path, false)) {
        if (jar.getEntry(AGENT_ENTRY) != null) return true;
      } catch (IOException error) {
        Log.warn("cannot tell whether " + path + " is an OpenTelemetry agent: " + error);
      }
    }
    return false;
  }
}
