package com.example.a;

import jakarta.servlet.http.HttpServletRequest;
import org.springframework.beans.factory.annotation.Value;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RestController;

@RestController
class Endpoints {
    private final ServiceB b;
    private final String tag;
    private final String config;

    Endpoints(ServiceB b, @Value("${alicloud.service.tag:}") String tag, @Value("${demo.config:base}") String config) {
        this.b = b;
        this.tag = tag;
        this.config = config;
    }

    @GetMapping(path = "/a", produces = "text/plain")
    String a(HttpServletRequest request) {
        return self(request) + " -> " + b.call();
    }

    @GetMapping(path = "/a/async", produces = "text/plain")
    String async(HttpServletRequest request) {
        return self(request) + " -> " + b.callFromPool().join();
    }

    private String self(HttpServletRequest request) {
        return "A" + tag + "[" + request.getLocalAddr() + "][config=" + config + "]";
    }
}
