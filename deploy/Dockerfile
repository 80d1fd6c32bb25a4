# From the repository's root: docker build -f deploy/Dockerfile -t lanemesh:0.1.0 .
FROM node:24-slim AS build
WORKDIR /src
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . ./
RUN node scripts/build.js && node scripts/bundle-preload.js agents/register.mjs
RUN npm prune --omit=dev --ignore-scripts --no-audit --no-fund
RUN find node_modules -type f \( -name '*.map' -o -name '*.d.ts' -o -name '*.d.mts' -o -name '*.d.cts' \) -delete
ADD --chmod=644 --checksum=sha256:da44154cea128257779c8a782b9651fd7c0c6aa177cd3810f9a867ac8509555d \
  https://repo1.maven.org/maven2/io/opentelemetry/javaagent/opentelemetry-javaagent/2.34.0/opentelemetry-javaagent-2.34.0.jar \
  agents/opentelemetry-javaagent.jar

FROM node:24-slim
RUN apt-get update && apt-get install -y --no-install-recommends iptables && rm -rf /var/lib/apt/lists/*
# The injector knows these paths: see injector/plan.ts.
WORKDIR /opt/lanemesh
COPY --from=build /src/node_modules node_modules
COPY --from=build /src/agents agents
COPY --from=build /src/package.json /src/LICENSE ./
COPY --from=build /src/bin bin
COPY --from=build /src/dist dist
RUN chmod +x bin/lanemesh.js && ln -s lanemesh.js bin/lanemesh
ENV PATH=/opt/lanemesh/bin:$PATH
USER 1337:1337
ENTRYPOINT ["node", "/opt/lanemesh/bin/lanemesh.js"]
