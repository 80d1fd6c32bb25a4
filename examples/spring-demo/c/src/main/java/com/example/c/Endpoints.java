package com.example.c;

import jakarta.servlet.http.HttpServletRequest;
import org.springframework.beans.factory.annotation.Value;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RestController;

@RestController
class Endpoints {
    private final String tag;

    Endpoints(@Value("${alicloud.service.tag:}") String tag) {
        this.tag = tag;
    }

    @GetMapping(path = "/c", produces = "text/plain")
    String c(HttpServletRequest request) {
        return "C" + tag + "[" + request.getLocalAddr() + "]\n";
    }
}
