version: 1
title: ARB against Tahoe, one way and two
description: >
  Sections 3.2 and 3.3 of Chang, Huynh and Gray, "Adaptive Rate-Based Congestion Control versus TCP-SS". Their link
  sends 12.5 packets a second. This one sends 25 times as many with a 25th of the delay, so pipe and buffer hold as many packets as theirs.

duration: 50s
warmup: 10s
delayed-acks: false
sweep:
  cc: ["tahoe:pacing=off", arb, cubic, bbr]
plots: [up.utilisation, up.loss, up.queue_packets, queue]
quick: {duration: 14s, warmup: 4s, sweep: {cc: ["tahoe:pacing=off", arb]}}

parts:
  - title: Three flows one way, a round trip of 25 packets and a buffer of 20
    links: [{rate: 3785kbit, delay: 40ms, buffer: 20p}]
    flows: [{cc: $cc, count: 3, start: 0s..1s}]

  - title: One flow each way on that link
    links: [{rate: 3785kbit, delay: 40ms, buffer: 20p}]
    flows:
      - {name: forth, cc: $cc}
      - {name: back, cc: $cc, direction: down, start: 0s..1s}

  - title: Five flows each way, a round trip of a quarter of a packet and a buffer of 30
    max-lateness: 3ms # a packet's time
    links: [{rate: 3785kbit, delay: 0.4ms, buffer: 30p, pause-after: 3ms}]
    flows:
      - {name: forth, cc: $cc, count: 5, start: 0s..1s}
      - {name: back, cc: $cc, count: 5, direction: down, start: 0s..1s}
