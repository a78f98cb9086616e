version: 1
title: How fast a new flow gets its share
description: >
  Figures 4, 6 and 7 of Shorten, Leith, Stanojević and Wellstead, "A framework for Adaptive AIMD Congestion
  Control". Their link is 20 Mbit/s and 150 ms. This one is twice as fast and half as long, with the same 250 packets in the
  pipe and 50 in the buffer. As in its analysis, the newcomer has next to no slow start.

links: [{rate: 40mbit, delay: 37.5ms, buffer: 50p}]
warmup: 12s
plots: [all.convergence_epochs, all.convergence_seconds, up.utilisation, window]
quick:
  duration: 20s
  warmup: 4s
  repeats: 1
  flows: [{name: first, cc: $cc}, {name: second, cc: $cc, start: 4s}]

parts:
  - title: A second flow joins
    duration: 100s
    repeats: 3
    flows:
      - {name: first, cc: "${cc}:pacing=off,beta_max=0.75,initial_ssthresh=250"}
      - {name: second, cc: "${cc}:pacing=off,beta_max=0.75,initial_ssthresh=2,initial_window=2", start: 12s..16s}
    sweep:
      cc: [aimd, aimd-switched]

  - title: With Linux's slow start
    duration: 40s
    flows: [{name: first, cc: $cc}, {name: second, cc: $cc, start: 12s}]
    sweep:
      cc: [aimd, cubic, bbr]
    quick: {sweep: {cc: [aimd]}}
