import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.Executors;
import org.apache.dubbo.common.Version;
import org.apache.dubbo.config.ApplicationConfig;
import org.apache.dubbo.config.ProtocolConfig;
import org.apache.dubbo.config.ReferenceConfig;
import org.apache.dubbo.config.RegistryConfig;
import org.apache.dubbo.config.ServiceConfig;
import org.apache.dubbo.config.bootstrap.DubboBootstrap;
import org.apache.dubbo.rpc.RpcContext;

/**
 * One service of a chain, with no lane code. Its arguments are NAME LABEL NACOS WAYS NEXT. A way is a protocol and a
 * kind of discovery, such as tri-application, and the service is offered and called in each. A way that ends in -vip is
 * offered under the application's own dubbo.tag. The service named front takes HTTP and offers nothing.
 */
public class DubboService {
  public interface Hop {
    /** The last service throws if {@code order} is crash or refuse. Any other order is the dubbo.tag for each call. */
    String call(String order) throws IOException;
  }

  private static final boolean IS_2 = Version.getVersion().startsWith("2.");
  private static final Map<String, ReferenceConfig<Hop>> NEXT = new HashMap<>();
  private static final Map<String, RegistryConfig> REGISTRIES = new HashMap<>();
  private static final Map<String, ProtocolConfig> PROTOCOLS = new HashMap<>();

  public static void main(String[] args) throws Exception {
    String name = args[0];
    String label = args[1];
    String next = args[4];
    ApplicationConfig application = new ApplicationConfig(name + "-application");
    application.setQosEnable(false);
    DubboBootstrap dubbo = DubboBootstrap.getInstance().application(application);

    for (String way : args[3].split(",")) {
      String protocol = way.split("-")[0];
      boolean byApplication = way.contains("-application");
      String options = way.endsWith("-simplified") ? "?simplified=true" : "";
      if (IS_2 && byApplication) options = "?registry-type=service";
      RegistryConfig registry = REGISTRIES.computeIfAbsent(options, query -> registry(dubbo, args[2], query));
      if (!next.isEmpty()) {
        ReferenceConfig<Hop> reference = new ReferenceConfig<>();
        reference.setId("reference-" + way);
        reference.setInterface(Hop.class);
        reference.setGroup(next + "-" + way);
        reference.setRegistry(registry);
        reference.setProtocol(protocol);
        reference.setCheck(false);
        reference.setTimeout(60_000);
        Map<String, String> parameters = new HashMap<>();
        if (!IS_2) parameters.put("migration.step", byApplication ? "FORCE_APPLICATION" : "FORCE_INTERFACE");
        if (byApplication) parameters.put("provided-by", next + "-application");
        reference.setParameters(parameters);
        NEXT.put(way, reference);
        dubbo.reference(reference);
      }
      if (name.equals("front")) continue;
      ServiceConfig<Hop> service = new ServiceConfig<>();
      service.setId("service-" + way);
      service.setInterface(Hop.class);
      service.setGroup(name + "-" + way);
      service.setRegistry(registry);
      service.setProtocol(PROTOCOLS.computeIfAbsent(protocol, each -> new ProtocolConfig(each, portOf(each))));
      if (way.endsWith("-vip")) service.setTag("vip");
      service.setRef(new Link(label, way));
      dubbo.service(service);
    }
    dubbo.start();

    if (name.equals("front")) {
      HttpServer server = HttpServer.create(new InetSocketAddress(8080), 0);
      server.setExecutor(Executors.newFixedThreadPool(4));
      server.createContext("/", exchange -> answer(label, exchange));
      server.start();
    }
    System.out.println("started");
    Thread.sleep(Long.MAX_VALUE);
  }

  public static class Link implements Hop {
    private final String label;
    private final String way;

    Link(String label, String way) {
      this.label = label;
      this.way = way;
    }

    @Override
    public String call(String order) throws IOException {
      if (NEXT.isEmpty() && order.equals("crash")) throw new IllegalStateException("crashed");
      if (NEXT.isEmpty() && order.equals("refuse")) throw new IOException("refused");
      if (NEXT.isEmpty()) return label;
      if (!order.matches("|crash|refuse")) RpcContext.getContext().setAttachment("dubbo.tag", order);
      return label + " " + NEXT.get(way).get().call(order);
    }
  }

  private static int portOf(String protocol) {
    return protocol.equals("tri") ? 50051 : 20880;
  }

  private static RegistryConfig registry(DubboBootstrap dubbo, String address, String query) {
    RegistryConfig registry = new RegistryConfig("nacos://" + address + query);
    registry.setId("registry" + query.length());
    registry.setUseAsConfigCenter(false);
    // Application discovery in 2.7 cannot start without one.
    registry.setUseAsMetadataCenter(query.contains("registry-type"));
    dubbo.registry(registry);
    return registry;
  }

  /** Answers /WAY?ORDER. */
  private static void answer(String label, HttpExchange exchange) throws IOException {
    String order = exchange.getRequestURI().getQuery();
    String text;
    try {
      text = new Link(label, exchange.getRequestURI().getPath().substring(1)).call(order == null ? "" : order);
    } catch (IOException | RuntimeException error) {
      text = error.toString();
    }
    byte[] body = text.getBytes("UTF-8");
    exchange.sendResponseHeaders(200, body.length);
    exchange.getResponseBody().write(body);
    exchange.close();
  }
}
