package io.lanemesh.agent;

import java.lang.instrument.ClassFileTransformer;
import java.security.ProtectionDomain;
import java.util.HashMap;
import java.util.Map;

/**
 * Tells from the classes that the application loads which hooks it needs. It changes no class, and works without the
 * extension, so it also sees a library whose version the hooks do not fit.
 */
final class Sightings implements ClassFileTransformer {
  private final Map<String, String> hookByClass = new HashMap<>();

  Sightings() {
    // Dubbo loads this when it first offers a service to other processes. Up to 2.6 it was in Alibaba's package.
    hookByClass.put("org/apache/dubbo/config/invoker/DelegateProviderMetaDataInvoker", "dubbo-provider");
    hookByClass.put("com/alibaba/dubbo/config/invoker/DelegateProviderMetaDataInvoker", "dubbo-provider");
  }

  @Override
  public byte[] transform(ClassLoader loader, String name, Class<?> redefined, ProtectionDomain domain, byte[] bytes) {
    String hook = hookByClass.get(name);
    if (hook != null) Hooks.needed(hook);
    return null;
  }
}
