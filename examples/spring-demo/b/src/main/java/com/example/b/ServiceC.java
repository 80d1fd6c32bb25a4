package com.example.b;

import org.springframework.cloud.openfeign.FeignClient;
import org.springframework.web.bind.annotation.GetMapping;

@FeignClient("sc-C")
public interface ServiceC {
    @GetMapping("/c")
    String call();
}
