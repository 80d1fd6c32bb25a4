package io.lanemesh.agent;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.BufferedInputStream;
import java.io.Closeable;
import java.io.DataInputStream;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Proxy;
import java.net.Socket;
import java.util.Locale;

/**
 * HTTP to the sidecar's admin port, on a plain socket. The JDK's client would be traced by the agent, and would follow
 * the application's proxy settings.
 */
final class AdminConnection implements Closeable {
  private static final int MAX_HEAD = 16 << 10;
  private static final int MAX_BODY = 16 << 20;
  private static final String LENGTH = "content-length:";

  private final InetSocketAddress address;
  private final int timeoutMs;
  private Socket socket;
  private DataInputStream input;

  AdminConnection(InetSocketAddress address, int timeoutMs) {
    this.address = address;
    this.timeoutMs = timeoutMs;
  }

  /** Gives the body of the answer. After an exception the next call opens a new connection. */
  String post(String path, String json) throws IOException {
    try {
      if (socket == null) open();
      String head = "POST " + path + " HTTP/1.1\r\nhost: 127.0.0.1\r\ncontent-type: application/json\r\n"
          + LENGTH + " " + json.getBytes(UTF_8).length + "\r\n\r\n";
      socket.getOutputStream().write((head + json).getBytes(UTF_8));
      return readAnswer();
    } catch (IOException | RuntimeException error) {
      close();
      throw error;
    }
  }

  @Override
  public void close() throws IOException {
    Socket open = socket;
    socket = null;
    if (open != null) open.close();
  }

  private void open() throws IOException {
    socket = new Socket(Proxy.NO_PROXY);
    socket.connect(address, timeoutMs);
    socket.setSoTimeout(timeoutMs);
    input = new DataInputStream(new BufferedInputStream(socket.getInputStream()));
  }

  private String readAnswer() throws IOException {
    StringBuilder head = new StringBuilder();
    while (head.indexOf("\r\n\r\n", Math.max(head.length() - 4, 0)) < 0) {
      if (head.length() > MAX_HEAD) throw new IOException("the answer is not HTTP");
      head.append((char) input.readUnsignedByte());
    }
    String[] lines = head.toString().split("\r\n");
    int length = -1;
    for (String line : lines) {
      if (!line.toLowerCase(Locale.ROOT).startsWith(LENGTH)) continue;
      length = Integer.parseInt(line.substring(LENGTH.length()).trim());
    }
    if (length < 0 || length > MAX_BODY) throw new IOException("the answer has no usable length: " + lines[0]);
    byte[] body = new byte[length];
    input.readFully(body);
    String text = new String(body, UTF_8);
    if (!lines[0].startsWith("HTTP/1.1 200")) throw new IOException(lines[0] + ": " + text.split("\n", 2)[0]);
    return text;
  }
}
