package io.lanemesh.extension;

import io.opentelemetry.javaagent.extension.instrumentation.TypeInstrumentation;
import io.opentelemetry.javaagent.extension.instrumentation.TypeTransformer;
import net.bytebuddy.description.method.MethodDescription;
import net.bytebuddy.description.type.TypeDescription;
import net.bytebuddy.matcher.ElementMatcher;

/** Puts the code of an advice class into some methods of a library. */
public final class MethodHook implements TypeInstrumentation {
  private final ElementMatcher<TypeDescription> type;
  private final ElementMatcher<? super MethodDescription> method;
  private final String advice;

  /** The advice is given by name, because it refers to the library, which the extension's class loader cannot see. */
  public MethodHook(ElementMatcher<TypeDescription> type, ElementMatcher<? super MethodDescription> method,
      String advice) {
    this.type = type;
    this.method = method;
    this.advice = advice;
  }

  @Override
  public ElementMatcher<TypeDescription> typeMatcher() {
    return type;
  }

  @Override
  public void transform(TypeTransformer transformer) {
    transformer.applyAdviceToMethod(method, advice);
  }
}
