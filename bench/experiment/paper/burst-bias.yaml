version: 1
title: Bias against bursts
description: >
  Section 4.4 of Chang, Huynh and Gray, at four times the rate and a quarter of the delay. Every window is at most 8 packets.
  The flow with the long round trip sends its own in one burst, which is worth about 6.5% of the link.

duration: 50s
warmup: 10s
delayed-acks: false
links: [{rate: 4844.8kbit, buffer: $buffer, queue: $queue}]
flows:
  - {name: short, cc: $cc, count: 4, window: 8p, rtt: 52.8ms..54ms, start: 0s..1s}
  - {name: bursty, cc: $cc, window: 8p, rtt: 277ms}
sweep:
  buffer: [8p, 10p, 14p, 18p]
  scheme:
    - {cc: "tahoe:pacing=off", queue: droptail}
    - {cc: "tahoe:pacing=off", queue: randomdrop}
    - {cc: arb, queue: droptail}
    - {cc: cubic, queue: droptail}
    - {cc: bbr, queue: droptail}
plots: [bursty.share, up.loss]
quick: {duration: 14s, warmup: 4s, sweep: {buffer: [10p]}}
