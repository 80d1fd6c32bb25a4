# From the repository's root: docker build -f deploy/Dockerfile -t lanemesh:0.2.0 .
# What changes least comes first, so that an edit to the sources repeats only the compilation.
FROM node:24-slim AS packages
WORKDIR /src
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund

FROM packages AS runtime-packages
RUN npm prune --omit=dev --ignore-scripts --no-audit --no-fund \
  && find node_modules -type f \( -name '*.map' -o -name '*.d.ts' -o -name '*.d.mts' -o -name '*.d.cts' \) -delete

FROM packages AS build
COPY . ./
RUN node scripts/build.js && node scripts/bundle-preload.js /out/agents/register.mjs \
  && cp -r package.json LICENSE bin dist /out \
  && chmod +x /out/bin/lanemesh.js && ln -s lanemesh.js /out/bin/lanemesh

FROM maven:3.9-eclipse-temurin-17 AS java
WORKDIR /src
COPY sdk/java ./
RUN mvn --batch-mode -Dmaven.test.skip package

FROM node:24-slim
RUN apt-get update && apt-get install -y --no-install-recommends iptables && rm -rf /var/lib/apt/lists/*
# The injector knows these paths: see injector/plan.ts.
WORKDIR /opt/lanemesh
ENV PATH=/opt/lanemesh/bin:$PATH
ENTRYPOINT ["node", "/opt/lanemesh/bin/lanemesh.js"]
RUN mkdir agents
ADD --chmod=644 --checksum=sha256:da44154cea128257779c8a782b9651fd7c0c6aa177cd3810f9a867ac8509555d \
  https://repo1.maven.org/maven2/io/opentelemetry/javaagent/opentelemetry-javaagent/2.34.0/opentelemetry-javaagent-2.34.0.jar \
  agents/opentelemetry-javaagent.jar
COPY --from=runtime-packages /src/node_modules node_modules
COPY --from=java /src/target/lanemesh-agent.jar /src/target/lanemesh-extension.jar agents/
USER 1337:1337
COPY --from=build /out ./
