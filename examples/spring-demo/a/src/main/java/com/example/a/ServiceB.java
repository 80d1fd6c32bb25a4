package com.example.a;

import java.util.concurrent.CompletableFuture;
import org.springframework.scheduling.annotation.Async;
import org.springframework.stereotype.Component;
import org.springframework.web.client.RestTemplate;

@Component
public class ServiceB {
    private final RestTemplate rest;

    ServiceB(RestTemplate rest) {
        this.rest = rest;
    }

    public String call() {
        return rest.getForObject("http://sc-B/b", String.class);
    }

    @Async
    public CompletableFuture<String> callFromPool() {
        return CompletableFuture.completedFuture(call());
    }
}
