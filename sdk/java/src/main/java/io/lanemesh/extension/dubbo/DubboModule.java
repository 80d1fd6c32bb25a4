package io.lanemesh.extension.dubbo;

import static io.opentelemetry.javaagent.extension.matcher.AgentElementMatchers.extendsClass;
import static io.opentelemetry.javaagent.extension.matcher.AgentElementMatchers.hasClassesNamed;
import static net.bytebuddy.matcher.ElementMatchers.isAbstract;
import static net.bytebuddy.matcher.ElementMatchers.named;
import static net.bytebuddy.matcher.ElementMatchers.namedOneOf;
import static net.bytebuddy.matcher.ElementMatchers.not;
import static net.bytebuddy.matcher.ElementMatchers.takesArgument;
import static net.bytebuddy.matcher.ElementMatchers.takesArguments;

import io.lanemesh.agent.Call;
import io.lanemesh.extension.MethodHook;
import io.opentelemetry.context.Scope;
import io.opentelemetry.javaagent.extension.instrumentation.InstrumentationModule;
import io.opentelemetry.javaagent.extension.instrumentation.TypeInstrumentation;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import net.bytebuddy.asm.Advice;
import net.bytebuddy.matcher.ElementMatcher;
import org.apache.dubbo.rpc.Invocation;
import org.apache.dubbo.rpc.Invoker;
import org.apache.dubbo.rpc.Result;
import org.apache.dubbo.rpc.cluster.Directory;

/** The way of a Dubbo call, top to bottom. These methods are the same in 2.7 and 3, whatever the protocol. */
public final class DubboModule extends InstrumentationModule {
  private static final String PACKAGE = "io.lanemesh.extension.dubbo.";
  private static final String ADVICE = PACKAGE + "DubboModule$";
  private static final String INVOKER = "org.apache.dubbo.rpc.protocol.AbstractInvoker";

  public DubboModule() {
    super("lanemesh-dubbo");
  }

  @Override
  public ElementMatcher.Junction<ClassLoader> classLoaderMatcher() {
    return hasClassesNamed("org.apache.dubbo.rpc.cluster.ClusterInvoker");
  }

  @Override
  public List<String> getAdditionalHelperClassNames() {
    return Arrays.asList(
        "io.lanemesh.extension.CurrentLane", PACKAGE + "Providers", PACKAGE + "Routing", PACKAGE + "DubboCalls");
  }

  @Override
  public List<TypeInstrumentation> typeInstrumentations() {
    return Arrays.asList(
        // The last step that is handed a provider's parameters before they become its URL. 3.1 mended the spelling.
        new MethodHook(named("org.apache.dubbo.config.ServiceConfig"),
            namedOneOf("findConfigedHosts", "findConfiguredHosts").and(takesArgument(2, Map.class)), ADVICE + "Export"),
        // A simplified registry gets only the parameters that are listed here.
        new MethodHook(named("org.apache.dubbo.common.URL"),
            named("valueOf").and(takesArguments(3)).and(takesArgument(1, String[].class)), ADVICE + "Simplify"),
        // So does application discovery in 2.7.
        new MethodHook(named("org.apache.dubbo.metadata.DefaultMetadataParamsFilter"),
            named("serviceParamsIncluded"), ADVICE + "Publish"),
        // It runs Dubbo's routers, before each attempt.
        new MethodHook(named("org.apache.dubbo.rpc.cluster.support.AbstractClusterInvoker"),
            named("list").and(takesArguments(1)), ADVICE + "Route"),
        // One attempt, to the provider that was chosen.
        new MethodHook(named(INVOKER), named("invoke").and(takesArguments(1)), ADVICE + "Attempt"),
        // By now nothing else will write to the call's attachments.
        new MethodHook(extendsClass(named(INVOKER)),
            named("doInvoke").and(takesArguments(1)).and(not(isAbstract())), ADVICE + "Send"),
        // The first of a provider's filters.
        new MethodHook(named("org.apache.dubbo.rpc.filter.ContextFilter"),
            named("invoke").and(takesArguments(2)), ADVICE + "Serve"));
  }

  public static final class Export {
    @Advice.OnMethodEnter(suppress = Throwable.class)
    public static void enter(@Advice.Argument(2) Map<String, String> parameters) {
      Providers.describe(parameters);
    }
  }

  public static final class Simplify {
    @Advice.OnMethodEnter(suppress = Throwable.class)
    public static void enter(@Advice.Argument(value = 1, readOnly = false) String[] kept) {
      kept = Providers.withOwnParameters(kept);
    }
  }

  public static final class Publish {
    @Advice.OnMethodExit(suppress = Throwable.class)
    public static void exit(@Advice.Return(readOnly = false) String[] kept) {
      kept = Providers.withOwnParameters(kept);
    }
  }

  public static final class Route {
    /** Null leaves the call to Dubbo. */
    @Advice.OnMethodEnter(suppress = Throwable.class, skipOn = Advice.OnNonDefaultValue.class)
    public static Object enter(
        @Advice.FieldValue("directory") Directory<?> directory, @Advice.Argument(0) Invocation invocation) {
      return Routing.choose(directory, invocation);
    }

    /** It suppresses nothing, since a refusal is for the application. */
    @Advice.OnMethodExit
    public static void exit(@Advice.Enter Object choice, @Advice.Return(readOnly = false) List<?> providers) {
      if (choice instanceof RuntimeException) throw (RuntimeException) choice;
      if (choice != null) providers = (List<?>) choice;
    }
  }

  public static final class Attempt {
    @Advice.OnMethodEnter(suppress = Throwable.class)
    public static Call enter(@Advice.This Invoker<?> provider) {
      return DubboCalls.outbound(provider);
    }

    @Advice.OnMethodExit(onThrowable = Throwable.class, suppress = Throwable.class)
    public static void exit(@Advice.Enter Call call, @Advice.Return Result result, @Advice.Thrown Throwable thrown) {
      DubboCalls.endWith(call, result, thrown);
    }
  }

  public static final class Send {
    @Advice.OnMethodEnter(suppress = Throwable.class)
    public static void enter(@Advice.Argument(0) Invocation invocation) {
      DubboCalls.stampLane(invocation);
    }
  }

  public static final class Serve {
    @Advice.OnMethodEnter(suppress = Throwable.class)
    public static void enter(@Advice.Argument(0) Invoker<?> service, @Advice.Argument(1) Invocation invocation,
        @Advice.Local("call") Call call, @Advice.Local("scope") Scope scope) {
      call = DubboCalls.inbound(service, invocation);
      scope = DubboCalls.enterLane(invocation);
    }

    @Advice.OnMethodExit(onThrowable = Throwable.class, suppress = Throwable.class)
    public static void exit(@Advice.Local("call") Call call, @Advice.Local("scope") Scope scope,
        @Advice.Return Result result, @Advice.Thrown Throwable thrown) {
      if (scope != null) scope.close();
      DubboCalls.endWith(call, result, thrown);
    }
  }
}
