import java.net.URL;

/** Makes one HTTP call, which an agent traces, and then stays until it is stopped. */
public class OneCall {
  public static void main(String[] args) throws Exception {
    new URL(args[0]).openStream().close();
    System.out.println("called, with extensions " + System.getProperty("otel.javaagent.extensions"));
    Thread.sleep(Long.MAX_VALUE);
  }
}
