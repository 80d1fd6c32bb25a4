package com.example.b;

import jakarta.servlet.http.HttpServletRequest;
import org.springframework.beans.factory.annotation.Value;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RestController;

@RestController
class Endpoints {
    private final ServiceC c;
    private final String tag;

    Endpoints(ServiceC c, @Value("${alicloud.service.tag:}") String tag) {
        this.c = c;
        this.tag = tag;
    }

    @GetMapping(path = "/b", produces = "text/plain")
    String b(HttpServletRequest request) {
        return "B" + tag + "[" + request.getLocalAddr() + "] -> " + c.call();
    }
}
