version: 1
title: linkpaced beside the rest
description: >
  shaperd's own controller, and in no paper. The link is 40 Mbit/s, with a round trip of 75 ms unless it says otherwise. linkpaced has
  a buffer of five packets and a scheduler with 3 ms, which is ten more. So its rivals get 15 packets, or fq_codel with a target of as long.
  At least 100 round trips are measured.

duration: 12s
warmup: 4s
links: [{rate: 40mbit, delay: 37.5ms, buffer: $buffer, queue: $queue}]
quick: {duration: 5s, warmup: 3s, sweep: {scheme: [{cc: linkpaced, buffer: 5p, queue: droptail}]}}

parts:
  - title: Flows and round trips
    duration: $duration
    warmup: $warmup
    links: [{rate: 40mbit, buffer: $buffer, queue: $queue}]
    flows: [{cc: $cc, count: $flows, rtt: $rtt, start: 0s..1s}]
    sweep:
      path:
        - {flows: 10, rtt: 10ms, duration: 5s, warmup: 3s}
        - {flows: 1, rtt: 75ms, duration: 12s, warmup: 4s}
        - {flows: 10, rtt: 75ms, duration: 12s, warmup: 4s}
        - {flows: 100, rtt: 75ms, duration: 12s, warmup: 4s}
        - {flows: 10, rtt: 300ms, duration: 40s, warmup: 10s}
      scheme:
        - {cc: linkpaced, buffer: 5p, queue: droptail}
        - {cc: aimd, buffer: 15p, queue: droptail}
        - {cc: cubic, buffer: 15p, queue: droptail}
        - {cc: cubic, buffer: 1000p, queue: "fq_codel:target=4.5ms"}
        - {cc: bbr, buffer: 15p, queue: droptail}
    plots: [up.utilisation, up.loss, up.whole_delay_p99_seconds]
    quick: {duration: $duration, warmup: $warmup, sweep: {path: [{flows: 10, rtt: 75ms, duration: 5s, warmup: 3s}]}}

  - title: Ten flows whose round trips differ fourfold
    duration: 14s
    links: [{rate: 40mbit, buffer: $buffer, queue: $queue}]
    flows: [{cc: $cc, count: 10, rtt: 25ms..100ms}]
    sweep:
      scheme:
        - {cc: linkpaced, buffer: 5p, queue: droptail}
        - {cc: aimd, buffer: 15p, queue: droptail}
        - {cc: cubic, buffer: 1000p, queue: "fq_codel:target=4.5ms"}
    plots: [flows.jain, up.utilisation]

  - title: The five packets are the provider's
    links: [{rate: 40mbit, buffer: $buffer, queue: $queue}]
    provider: {rate: 40mbit, delay: 37.5ms, buffer: 5p}
    flows: [{cc: $cc, count: 10}, {name: ping, traffic: ping}]
    sweep:
      scheme:
        - {cc: linkpaced, buffer: 5p, queue: droptail}
        - {cc: aimd, buffer: 15p, queue: droptail}
        - {cc: cubic, buffer: 1000p, queue: "fq_codel:target=4.5ms"}
    plots: [up2.utilisation, up2.loss, ping.rise_p95_seconds]

  - title: The true bottleneck is further on, at half the rate, beside a Reno flow
    duration: 14s
    links:
      - {rate: 40mbit, buffer: $buffer, queue: $queue}
      - {rate: 20mbit, delay: 20ms, buffer: 25%BDP}
    flows:
      - {name: split, cc: $cc}
      - {name: reno, cc: reno, split: false, links: 2}
    sweep:
      scheme: [{cc: linkpaced, buffer: 15p, queue: droptail}, {cc: aimd, buffer: 15p, queue: droptail}]
    plots: [split.share, reno.share, up2.loss]

  - title: One flow, and 1% of packets are lost at random
    links: [{rate: 40mbit, delay: 37.5ms, buffer: $buffer, queue: $queue, loss-up: 1%}]
    flows: [{cc: $cc}]
    sweep:
      scheme:
        - {cc: linkpaced, buffer: 5p, queue: droptail}
        - {cc: cubic, buffer: 15p, queue: droptail}
        - {cc: bbr, buffer: 15p, queue: droptail}
    plots: [up.utilisation, up.share]
