# docker build --build-arg APP=a --tag spring-demo-a:1.0.0 .
FROM maven:3.9-eclipse-temurin-17 AS build
WORKDIR /source
COPY . .
RUN mvn --batch-mode package

# The image holds the application alone. Lanemesh adds the sidecar and the Java agent to its pod.
FROM eclipse-temurin:17-jre
ARG APP=a
COPY --from=build /source/${APP}/target/${APP}.jar /app.jar
USER 1000:1000
ENTRYPOINT ["java", "-Duser.home=/tmp", "-jar", "/app.jar"]
