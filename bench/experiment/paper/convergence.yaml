version: 1
title: How fast a new flow gets its share
description: >
  Figures 4, 6 and 7 of Shorten, Leith, Stanojević and Wellstead, "A framework for Adaptive AIMD Congestion
  Control". Their link is 20 Mbit/s and 150 ms. This one is twice as fast and half as long, with the same 250 packets in the
  pipe and 50 in the buffer.

links: [{rate: 40mbit, delay: 37.5ms, buffer: 50p}]

parts:
  - title: A second flow joins
    duration: 90s
    warmup: 15s
    repeats: 3
    flows:
      - {name: first, cc: $cc}
      - {name: second, cc: $cc, start: 15s..20s}
    sweep:
      cc: ["aimd:beta_max=0.75", aimd-switched, cubic, bbr]
    plots: [all.convergence_epochs, all.convergence_seconds, up.utilisation, window]
    quick:
      duration: 20s
      warmup: 4s
      repeats: 1
      flows: [{name: first, cc: $cc}, {name: second, cc: $cc, start: 4s}]
      sweep: {cc: ["aimd:beta_max=0.75", aimd-switched]}

  - title: Ten flows, and 2.5 s of cross traffic at half the link's rate
    duration: 40s
    warmup: 22.5s # when it has ended
    flows:
      - {name: long, cc: $cc, count: 10, start: 0s..1s}
      - {name: cross, traffic: udp, rate: 20mbit, start: 20s, stop: 22.5s}
    sweep:
      cc: ["aimd:beta_max=0.75", aimd-switched, cubic, bbr]
    plots: [long.jain, up.utilisation, window]
    quick:
      duration: 20s
      warmup: 12.5s
      flows:
        - {name: long, cc: $cc, count: 10, start: 0s..1s}
        - {name: cross, traffic: udp, rate: 20mbit, start: 10s, stop: 12.5s}
      sweep: {cc: [aimd-switched]}
