version: 1
title: Bias against long round trips
description: >
  Section 4.3 of Chang, Huynh and Gray, at four times the rate and a quarter of the delay. The first flow's pipe holds
  22 packets and the buffer 15. Each flow's window is at most its own pipe.

duration: 50s
warmup: 20s
delayed-acks: false
links: [{rate: 4844.8kbit, delay: 26.4ms, buffer: 15p, queue: $queue}]
flows:
  - {name: short, cc: $cc, window: 22p}
  - {name: long, cc: $cc, window: $window, rtt: $rtt, start: 0s..1s}
sweep:
  path: [{rtt: 55ms, window: 22p}, {rtt: 110ms, window: 44p}, {rtt: 220ms, window: 88p}, {rtt: 440ms, window: 176p}]
  scheme:
    - {cc: "tahoe:pacing=off", queue: droptail}
    - {cc: "tahoe:pacing=off", queue: randomdrop}
    - {cc: arb, queue: droptail}
    - {cc: cubic, queue: droptail}
    - {cc: bbr, queue: droptail}
plots: [long.share, all.jain, up.utilisation]
quick: {duration: 14s, warmup: 6s, sweep: {path: [{rtt: 220ms, window: 88p}]}}
