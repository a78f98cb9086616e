version: 1
title: Phase effects
description: >
  Section 4.2 of Chang, Huynh and Gray, at twice the rate and half the delay: a packet takes 5 ms, the pipe holds 22 and
  the buffer 15. The second flow's round trip is longer than the first's by up to one packet's time.

duration: 45s
warmup: 5s
delayed-acks: false
max-lateness: 2ms # two fifths of a packet's time
links: [{rate: 2422.4kbit, delay: 52.75ms, buffer: 15p, queue: $queue}]
flows:
  - {name: first, cc: $cc, window: 32p}
  - {name: second, cc: $cc, window: 32p, rtt: $rtt, start: 0s..1s}
sweep:
  rtt: [105.5ms, 106ms, 106.5ms, 107ms, 107.5ms, 108ms, 108.5ms, 109ms, 109.5ms, 110ms]
  scheme:
    - {cc: "tahoe:pacing=off", queue: droptail}
    - {cc: "tahoe:pacing=off", queue: randomdrop}
    - {cc: arb, queue: droptail}
    - {cc: cubic, queue: droptail}
    - {cc: bbr, queue: droptail}
plots: [first.share]
quick: {duration: 14s, warmup: 2s, sweep: {rtt: [106.5ms, 109.5ms]}}
